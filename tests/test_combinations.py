"""What must hold whichever features are used together. `EFJAX_DRAWS=0:300` draws more than CI."""

import os
import types

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import efjax

pytestmark = pytest.mark.filterwarnings("ignore::efjax.SearchWarning")
DRAWS = range(*map(int, os.environ.get("EFJAX_DRAWS", "0:6").split(":")))
DRIVERS = ("minimize", "python", "AskTell", "run", "Optimizer", "vectorized")
KINDS = {
    "real": efjax.Real([-1.0, 0.0], [1.0, 3.0]),
    "log": efjax.Real(1e-3, 10.0, log=True),
    "count": efjax.Integer(-2, 6),
    "choice": efjax.Choice([0.5, 2.0, 4.0]),
    "bits": efjax.Binary(3),
    "order": efjax.Permutation(4),
    "free": efjax.Around(np.array([0.5, -0.5]), 0.3),
}
NOISE = 0.01


def drawn(seed):
    generator = np.random.default_rng(seed)

    def one(*options):
        return options[generator.integers(len(options))]

    driver, names = DRIVERS[seed % len(DRIVERS)], list(KINDS)
    is_traced = driver in ("minimize", "run", "Optimizer")
    case = types.SimpleNamespace(
        seed=seed,
        driver=driver,
        kinds=sorted(generator.choice(names, one(1, 2, 3), replace=False).tolist()),
        objectives=one(1, 2, 2, 3),
        limit=one(None, None, "inequality", "equality"),
        noisy=one(False, False, True),
        repairs=driver not in ("AskTell", "Optimizer") and one(False, False, True),
        fails=one(False, False, True),
        aux=one(False, True),
        maximize=one(False, True),
        start=one(None, None, "rows", "values"),
        budget=one(9, 17, 60, 150),
        algorithm=one("auto", "auto", "ef_plus", "nsga2", "moead", "ef_pd"),
    )
    case.gradients = is_traced and case.algorithm in ("auto", "ef_plus") and one(False, True)
    if case.algorithm == "auto" and not case.start:
        case.budget = one(1, 3, case.budget, case.budget)
    return case


def total(x, xp):
    """A number that every variable moves."""
    weighted = (xp.ravel(xp.asarray(a)) * xp.arange(1, xp.size(a) + 1) for a in x.values())
    return sum(part.sum() for part in weighted) / 4


def exact(case, x, xp):
    """The evaluation without noise."""
    t = total(x, xp)
    f = xp.stack([(t - centre) ** 2 + xp.sin(5 * t + centre) for centre in range(case.objectives)])
    f = xp.where(case.fails & (xp.sin(40 * t) > 0.8), xp.nan, -f if case.maximize else f)
    g = xp.stack([0.2 - t, t - 9]) if case.limit == "inequality" else None
    h = xp.stack([xp.sin(t)]) if case.limit == "equality" else None
    return efjax.Evaluation(f, g, h, {"total": t} if case.aux else None)


def repaired(x, xp):
    fixed = {
        "real": lambda a: xp.abs(a),
        "count": lambda a: a - a % 2,
        "bits": lambda a: a | (xp.arange(3) == 0),
    }
    return {name: fixed.get(name, lambda a: a)(value) for name, value in x.items()}


def rows_of(x, index):
    return {name: np.asarray(column)[index] for name, column in x.items()}


class Trial:
    """One drawn case, with an objective that counts the candidates that it gets."""

    def __init__(self, case):
        self.case, self.calls = case, 0
        self.space = {name: KINDS[name] for name in case.kinds}
        settings = {"gradients": True} if case.gradients else {}
        self.algorithm = efjax.algorithms.REGISTRY[case.algorithm](8, **settings)
        self.options = {"space": self.space, "maximize": case.maximize, "tolerance": 0.5}
        self.options["noisy"] = case.noisy
        self.starts = {}
        if case.start:
            x = efjax.AskTell(space=self.space, objectives=1, seed=99).ask()
            x = rows_of(x, slice(3))
            rows = [rows_of(x, at) for at in range(3)]
            rows = [repaired(row, np) for row in rows] if case.repairs else rows
            self.starts["initial"] = rows
            if case.start == "values":
                values = [exact(case, row, np) for row in rows]
                self.starts["initial_values"] = jax.tree.map(lambda *a: np.stack(a), *values)

    def count(self, *_):
        self.calls += 1

    def python(self, x, generator=None):
        self.count()
        values = exact(self.case, x, np)
        noise = 0 if generator is None else NOISE * generator.uniform(-1, 1, len(values.f))
        return values._replace(f=values.f + noise)

    def batch(self, x, generator=None):
        rows = [self.python(rows_of(x, at), generator) for at in range(len(x[self.case.kinds[0]]))]
        return jax.tree.map(lambda *a: np.stack(a), *rows)

    def traced(self, x, key=None):
        jax.debug.callback(self.count, total(x, jnp))
        values = exact(self.case, x, jnp)
        noise = 0 if key is None else NOISE * jax.random.uniform(key, values.f.shape, minval=-1)
        return values._replace(f=values.f + noise)

    def problem(self):
        case = self.case
        if case.driver in ("minimize", "run"):
            repair = (lambda x: repaired(x, jnp)) if case.repairs else None
            return efjax.Problem(self.traced, repair=repair, **self.options)
        vectorized = case.driver == "vectorized"
        options = {"objectives": case.objectives, "vectorized": vectorized} | self.options
        repair = (lambda x: repaired(x, np)) if case.repairs else None
        function = self.batch if vectorized else self.python
        return efjax.Problem.from_numpy(function, repair=repair, **options)

    def minimize(self, **options):
        options |= {"evaluations": self.case.budget, "seeds": [self.case.seed], "verify": False}
        return efjax.minimize(self.problem(), self.algorithm, **self.starts, **options)[0]

    def run(self):
        options = {"evaluations": self.case.budget} | self.starts
        return efjax.run(jax.random.key(self.case.seed), self.problem(), self.algorithm, **options)

    def sizes(self):
        own = {"objectives": self.case.objectives, "algorithm": self.algorithm}
        return own | {"evaluations": self.case.budget} | self.options | self.starts

    def ask_and_tell(self, path=None):
        """With a checkpoint, each row is told to a new object."""
        search, generator = efjax.AskTell(checkpoint=path, **self.sizes()), np.random.default_rng(0)
        while search.evaluations < min(self.case.budget, 30):
            x = search.ask()
            for row in search.pending:
                search = efjax.AskTell(checkpoint=path, **self.sizes()) if path else search
                search.tell(
                    self.python(rows_of(x, row), generator if self.case.noisy else None), rows=row
                )
        return search.result()

    def own_loop(self):
        case = self.case
        widths = {
            "constraints": 2 * (case.limit == "inequality"),
            "equalities": int(case.limit == "equality"),
        }
        optimizer = efjax.Optimizer(
            aux={"total": 0.0} if case.aux else None, **widths, **self.sizes()
        )

        @jax.jit
        def step(state, key):
            x, state = optimizer.ask(state, lambda one: exact(case, one, jnp))
            keys = jax.random.split(key, len(x[case.kinds[0]])) if case.noisy else None
            return optimizer.tell(state, jax.vmap(self.traced)(x, keys))

        state = optimizer.init(jax.random.key(case.seed))
        for key in jax.random.split(jax.random.key(0), 12):
            state = step(state, key)
        return jax.jit(optimizer.result)(state)


def check_the_answer(case, result):
    valid, f = np.asarray(result.valid), np.asarray(result.f, float)
    x = rows_of(result.x, valid)
    if valid.sum() > 1:
        assert case.objectives > 1
        assert moocore.is_nondominated(f[valid], maximise=case.maximize).all()
    assert len(result.front()[1]) == valid.sum()
    for at in range(valid.sum()):
        row = rows_of(x, at)
        values = exact(case, row, np)
        np.testing.assert_allclose(
            f[valid][at], values.f, atol=2e-4 + NOISE * case.noisy, rtol=1e-4
        )
        assert values.g is None or values.g.max() <= 1e-6
        assert values.h is None or abs(values.h).max() <= 0.5 + 1e-6
        if case.aux:
            np.testing.assert_allclose(
                result.aux["total"][valid][at], values.aux["total"], atol=1e-5, rtol=1e-5
            )
        if case.repairs:
            np.testing.assert_equal(repaired(row, np), row)
    is_of_its_kind = {
        "real": lambda a: (a >= [-1, 0]) & (a <= [1, 3]),
        "log": lambda a: (a >= 1e-3) & (a <= 10),
        "count": lambda a: np.isin(a, range(-2, 7)) & (a.dtype.kind == "i"),
        "choice": lambda a: np.isin(a, [0.5, 2, 4]),
        "bits": lambda a: a.dtype == bool,
        "order": lambda a: np.sort(a) == np.arange(4),
        "free": np.isfinite,
    }
    assert all(np.all(is_of_its_kind[name](column)) for name, column in x.items())


@pytest.mark.parametrize("seed", DRAWS)
def test_what_must_always_hold(seed, tmp_path):
    case = drawn(seed)
    print(case)
    trial, path = Trial(case), tmp_path / "run.ckpt"
    drive = {"run": trial.run, "AskTell": trial.ask_and_tell, "Optimizer": trial.own_loop}
    result = drive.get(case.driver, trial.minimize)()
    jax.effects_barrier()
    check_the_answer(case, result)
    calls, trial.calls = trial.calls, 0
    if not case.gradients:
        assert calls == result.evaluations
    else:  # shapes are static, so ef_plus also computes the gradients that it has not paid to see
        assert calls <= result.evaluations * (1.25 if case.algorithm == "ef_plus" else 1)
    if case.driver not in ("AskTell", "Optimizer"):
        assert result.evaluations <= case.budget
    if case.driver in ("run", "Optimizer"):
        return
    if case.driver == "AskTell":
        resumed = trial.ask_and_tell(path)
    else:
        trial.minimize(checkpoint=path, callback=lambda r: r.evaluations[0] >= case.budget // 2)
        resumed = trial.minimize(checkpoint=path)
    jax.effects_barrier()
    assert trial.calls == calls
    jax.tree.map(np.testing.assert_array_equal, resumed, result)
