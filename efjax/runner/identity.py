"""Is it the same problem? One answer for checkpoints, warm starts and the cells of a study.

A JAX objective is known by its traced program and its data. What Python computes, in an objective
or in a callback, cannot be read off its objects. So it is asked: one stored row, the witness, is
evaluated again.
"""

import dataclasses
import sys
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from efjax import checks, random
from efjax.compat import headers
from efjax.framework.algorithm import Algorithm
from efjax.identity.digests import array_label, code_digest
from efjax.identity.settings import first_difference
from efjax.identity.traces import equations
from efjax.optimizer.search import keys
from efjax.problems.box import Box
from efjax.problems.evaluation import Values, total_violation
from efjax.problems.functions import noise_seeds
from efjax.problems.problem import Problem
from efjax.problems.pymoo import Pymoo
from efjax.problems.reader import Reader
from efjax.problems.traced import Objective
from efjax.results.data import Log, Runs
from efjax.runner.programs import jitted
from efjax.version import __version__

PROBES = 8
ROUNDING, TF32_ROUNDING = 1e-4, 1e-2  # a GPU multiplies matrices with ten bits of precision
PYTHON = "{}.{}".format(*sys.version_info)

Json = dict[str, Any]


class Difference(NamedTuple):
    """How a stored problem differs.

    Attributes:
        kind: "settings": it is certainly another. "values": Python computes other values, or
            does not repeat itself and has other code. "code": the values agree, but something
            has changed.
    """

    kind: Literal["settings", "values", "code"]
    cause: str


class Witness(NamedTuple):
    """A stored evaluation. Its values are f, the violation, g and h, as far as those are known."""

    x: list[float]
    values: list[float]
    allowed: list[float]  # by how much each may differ through rounding
    noise: list[int] | None = None  # the seed, step and row that gave its random generator

    @classmethod
    def among(
        cls,
        x: Float[np.ndarray, "n d"],
        values: Float[np.ndarray, "n k"],
        objectives: int,
        noise: list[Any] | None = None,
    ) -> "Witness | None":
        """A row that is good in all objectives, since a bad one may hold a constant penalty."""
        rows = np.flatnonzero(np.isfinite(values).all(axis=1))
        if not len(rows):
            return None
        finite = np.asarray(values[rows], np.float64)
        ranks = np.sum(finite[:, None, :objectives] >= finite[:, :objectives], axis=1)
        if values.shape[1] == objectives + 1:  # the violation is all that shows the constraints
            ranks += len(rows) // 2 * (finite[:, objectives:] == 0)
        copies = np.sum(np.all(finite[:, None] == finite, axis=2), axis=1)
        best = np.lexsort([ranks.max(axis=1), copies])[0]
        row = finite[best]
        spread = np.quantile(abs(finite - row), 0.25, axis=0, method="higher")
        with np.errstate(over="ignore"):
            precision = np.where(row.astype(np.float32) == row, 2e-6, 1e-10)
        allowed = ROUNDING * np.minimum(spread, abs(row) + 1) + precision * abs(row)
        return cls(
            x[rows[best]].tolist(), row.tolist(), allowed.tolist(), noise and noise[rows[best]]
        )


@dataclasses.dataclass(frozen=True)
class Identity:
    """What a problem computes, and perhaps the `settings` of a run on it.

    Attributes:
        verify: Whether Python may be asked. Otherwise only its code is compared.
    """

    problem: Problem
    objective: Objective | None
    verify: bool = True
    settings: Json | None = None
    algorithm: Algorithm | None = None  # as it is fitted to the problem

    def record(self) -> Json:
        """What a file keeps, for `difference` to compare with."""
        record: Json = {
            "language": "JAX" if self.objective else "Python",
            "tolerance": array_label(self.problem.tolerance),
        }
        if self.objective:
            tracer = f"jax {jax.__version__}, efjax {__version__}, {jax.default_backend()}"
            record |= {"program": self.objective.fingerprint(), "tracer": tracer}
        if self.calls_python:
            record |= {"code": {PYTHON: self._code()}, "witness": None}
        return record if self.settings is None else record | {"settings": self.settings}

    def probe(self) -> list[list[float]] | None:
        """A JAX problem's values at fixed points, by which other versions and devices know it.

        No algorithm sees them, and a problem with a callback has none.
        """
        if self.objective is None or self.calls_python:
            return None
        values = jitted(_probe, self.problem.exact_space.box.rounded(), self.objective)
        return np.nan_to_num(np.concatenate(values, axis=1), nan=0, posinf=0, neginf=0).tolist()

    def settings_difference(self, stored: Json) -> Difference | None:
        """The part of `difference` that evaluates nothing."""
        fixed = {name: stored[name] for name in ("language", "tolerance") if name in stored}
        cause = (
            first_difference(stored.get("settings", {}), self.settings or {})
            or first_difference(fixed, self.record())
            or (self.algorithm and headers.algorithm_difference(stored, self.algorithm))
        )
        return Difference("settings", cause) if cause else None

    def difference(self, stored: Json) -> Difference | None:
        """How a `record` differs, which may have a `probe`. It evaluates two rows at most."""
        if difference := self.settings_difference(stored):
            return difference
        current = self.record()
        other_values = "the problem's functions compute other values"
        if stored.get("program") != current.get("program"):
            # Another JAX or device traces the same code otherwise, so there a digest is no use.
            is_comparable = stored.get("tracer") == current.get("tracer")
            if is_comparable or not (self.calls_python or self._agrees_with(stored.get("probe"))):
                return Difference("settings", other_values)
        if not self.calls_python:
            return None
        is_edited = first_difference(stored.get("code", {}), current["code"])
        agrees = self._ask(stored.get("witness")) if self.verify else True
        if agrees is False:
            return Difference("values", other_values)
        if is_edited:
            return Difference("code" if agrees else "values", "the objective's code has changed")
        if self.verify and self._repair_moves(stored.get("witness")):
            return Difference("code", "the repair now moves a stored row")
        return None

    def has_made(self, result: Runs, rows: Log | None = None) -> bool:
        """Whether a result's values are this problem's, so that a warm start can use them.

        Args:
            rows: Some of its evaluations that lie in this problem's space, with a flat `x`.
        """
        stored = headers.origin(result, self.problem.exact_space, Witness)
        if rows is not None and (witness := _witness_among(rows)):
            if stored is None:  # as from `AskTell`: the objective's answer is all there is
                return not self.verify or self._ask(witness._asdict()) is True
            stored = with_witness(stored, witness)
        if stored is None or (self.calls_python and not self._holds(stored.get("witness"))):
            return False
        difference = self.difference(stored)
        if difference and difference.kind == "code":
            checks.warn(
                f"The values of `initial` are used, but {difference.cause}. If it now computes "
                "others, pass `initial=result.front()[0]` to have the rows evaluated again."
            )
        return difference is None or difference.kind == "code"

    @property
    def calls_python(self) -> bool:
        return self.objective is None or bool(self.objective.trace.opaque)

    def _code(self) -> str:
        functions: list[Any] = list(self.problem.functions[:4])
        if type(functions[0]) is Pymoo:
            functions[0] = functions[0].problem._evaluate
        callbacks = self.objective.trace.opaque if self.objective else ()
        return code_digest(functions + [getattr(c, "callback_func", c) for c in callbacks])

    def _agrees_with(self, probe: Any) -> bool:
        assert self.objective is not None
        current: Any = self.probe()
        if probe is None or np.shape(probe) != np.shape(current):
            return False
        names = {equation.primitive.name for equation in equations(self.objective.trace.jaxpr)}
        has_products = names & {"dot_general", "conv_general_dilated"}
        # A value near 0 is rounded like the usual ones, of which the largest may be penalties.
        size = np.maximum(np.abs(probe), np.sort(np.abs(probe), axis=0)[PROBES // 4])
        allowed = size * (TF32_ROUNDING if has_products else ROUNDING)
        return bool(np.all(np.abs(np.subtract(probe, current)) <= allowed))

    def _holds(self, witness: Json | None) -> bool:
        """Whether the witness is a candidate of this problem, whose bounds may have changed."""
        space = self.problem.exact_space
        if witness is None or len(witness["x"]) != space.size:
            return False
        try:
            space.refuse_if_outside(np.array([witness["x"]]), "witness")
        except ValueError:
            return False
        return True

    def _ask(self, stored: Json | None) -> bool | None:
        """Whether the witness has its values again; `None` if the objective does not tell."""
        if stored is None:
            return None
        witness = Witness(**stored)
        try:
            first = self._evaluate(witness)
            if first.shape != np.shape(witness.values):
                return False
            gap = abs(first - witness.values)
            if (agrees := gap <= witness.allowed).all():
                return True
            second = self._evaluate(witness)
            repeats = abs(first - second) <= np.fmin(witness.allowed, ROUNDING * gap)
            repeats |= np.isnan(first) & np.isnan(second)
        except Exception:  # the run itself will show it, if it lasts
            return None
        return False if np.any(~agrees & repeats) else None

    def _repair_moves(self, witness: Json | None) -> bool:
        """Whether Python's repair takes the witness, which it once returned, to rest elsewhere."""
        host, functions = self.problem.host, self.problem.functions
        if host is None or witness is None:
            return False
        layout, x = self.problem.exact_space.layout, np.array([witness["x"]])
        once = host.repaired(functions, layout, x)
        has_moved = not np.allclose(once, x, rtol=ROUNDING)
        return has_moved and np.array_equal(host.repaired(functions, layout, once), once)

    def _evaluate(self, witness: Witness) -> Float[np.ndarray, " k"]:
        problem, x = self.problem, np.array([witness.x])
        if self.objective:
            values = jitted(
                Objective.__call__, self.objective, jnp.asarray(x), random.threefry(None)
            )
        else:
            assert problem.host is not None
            seed, step, row = witness.noise or (0, 0, 0)
            key = keys(random.seed_words(seed), step).noise if problem.noisy else None
            seeds, entries = noise_seeds(problem.noisy, key, row + 1)[row:], {}  # type: ignore[var-annotated]
            reader, layout = Reader(problem.host.form, problem.maximize), problem.exact_space.layout
            problem.host.evaluate(problem.functions, layout, reader, x, seeds, entries.__setitem__)
            values = reader.values([entries[0]])
        fresh = witnessed(values, problem.tolerance)[0]
        if np.isnan(fresh).any():  # a failure shows no widths
            return np.full(len(witness.values), np.nan)
        is_short = len(witness.values) == values.f.shape[1] + 1
        return fresh[: len(witness.values)] if is_short else fresh


def with_witness(record: Json, witness: Witness | None) -> Json:
    return record if witness is None else record | {"witness": witness._asdict()}


def witnessed(values: Values, tolerance: Any) -> Float[np.ndarray, "n k"]:
    """Some evaluations as a witness holds them."""
    f, g, h = (np.asarray(part, np.float64) for part in values[:3])
    return np.column_stack([f, total_violation(Values(f, g, h), tolerance), g, h])  # type: ignore[arg-type]


def _witness_among(rows: Log) -> Witness | None:
    parts = [part for part in (rows.f, rows.violation, rows.g, rows.h) if part is not None]
    return Witness.among(rows.x, np.column_stack(parts), rows.f.shape[1])


def _probe(box: Box, objective: Objective) -> Any:
    key = random.threefry(None)
    return objective(box.place(random.uniform(key, (PROBES, box.size))), key)[:3]
