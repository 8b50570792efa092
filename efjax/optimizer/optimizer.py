"""The core, for the user's own loop."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from efjax import checks, random
from efjax.framework.algorithm import Algorithm
from efjax.optimizer.labels import Labels
from efjax.optimizer.search import RunState, Search, Unit
from efjax.optimizer.setup import Setup
from efjax.optimizer.starts import Starts
from efjax.optimizer.step import Evaluator, ask
from efjax.problems.dataframes import rows_by_index
from efjax.problems.evaluation import OutputSpec, Values, as_evaluation, checked_maximize
from efjax.problems.functions import checked_noisy
from efjax.problems.jaxprs import full_precision
from efjax.problems.problem import checked_tolerance
from efjax.problems.reader import as_values, without_other_columns
from efjax.problems.space import Space
from efjax.results.data import History
from efjax.results.result import Result


class State(NamedTuple):
    """The first population is dealt out in batches, and `progress` begins when all are told."""

    told: Int[Array, ""]  # batches
    batch: Unit  # the one that awaits its values
    real: Bool[Array, " batch"] | None  # under gradients, its rows that are candidates
    first: tuple[Unit, Values]
    progress: RunState
    shares: Float[Array, " members"]  # summed over the generations


@jax.tree_util.register_pytree_node_class
class Optimizer:
    """Any algorithm as four pure functions, for a loop of your own under `jit`, `scan` or `vmap`.

    `init` gives a state, `ask` a batch of candidates, and `tell` takes their values. `result` reads
    the answer at any time. With the same key and budget it makes the run that `run`, `minimize` and
    `AskTell` make.

    Args:
        lower, upper: The bounds: arrays that broadcast, or pytrees of them.
        objectives: Their number, or their names.
        algorithm: Such as `efjax.nsga2()`, or its name. `None` is `auto()`.
        constraints, equalities: The numbers of columns of `g` and of `h` in `tell`.
        evaluations: A hint of the budget, from which `auto` chooses its members and batch. It ends
            nothing.
        space: In place of the bounds, a pytree of `Real`, `Integer`, `Choice` and the like.
        maximize: A flag, one for each objective, or the names of those to maximise.
        integer: A flag, or a mask like the bounds, for variables that are whole numbers.
        tolerance: How far from 0 an equality may be.
        noisy: Whether the same candidate gives other values each time.
        initial: Rows to start from, shaped like `x`, or an earlier `Result`, whose values are taken
            on trust.
        initial_values: Their objectives, or an `Evaluation` of them. Then they are not asked for.
        aux: One candidate's `aux`, to show its structure, if `tell` is to get one.
        front: Answer with so many rows, chosen from all evaluations.
        within: A limit on some objectives, as for `minimize`.
        wish: A point to come near to, or a list of them, as for `minimize`.

    Examples:
        >>> optimizer = efjax.Optimizer([0, 0], 1, objectives=2, algorithm=efjax.moead(10))
        >>> def step(state, _):
        ...     x, state = optimizer.ask(state)
        ...     f = jnp.stack([x[:, 0], 1 - x[:, 0] + x[:, 1]], axis=1)
        ...     return optimizer.tell(state, f), None
        >>> @jax.jit
        ... def search(key):
        ...     state, _ = jax.lax.scan(step, optimizer.init(key), length=10)
        ...     return optimizer.result(state)
        >>> int(search(jax.random.key(0)).evaluations)
        100
    """

    search: Search
    labels: Labels

    def __init__(
        self,
        lower: PyTree = None,
        upper: PyTree = None,
        *,
        objectives: int | Iterable[str],
        algorithm: Algorithm | str | None = None,
        constraints: int = 0,
        equalities: int = 0,
        evaluations: int | None = None,
        space: PyTree = None,
        maximize: Any = False,
        integer: PyTree = False,
        tolerance: float = 1e-4,
        noisy: bool = False,
        initial: PyTree = None,
        initial_values: Any = None,
        aux: PyTree = None,
        front: int | None = None,
        within: Any = None,
        wish: Any = None,
    ) -> None:
        variables = Space.of(lower, upper, integer, space)
        variables.refuse_if_too_fine()
        form, noise = OutputSpec.declared(objectives, constraints, equalities), checked_noisy(noisy)
        starts = Starts.of(variables, form, initial, initial_values, noisy=bool(noise))
        budget = None if evaluations is None else checks.whole("evaluations", evaluations)
        settings = checked_maximize(maximize), checked_tolerance(tolerance), noise
        options = {"evaluations": budget, "front": front, "within": within, "wish": wish}
        setup = Setup(variables, form, algorithm, starts, *settings, **options)
        self.search, self.labels = setup.search, Labels.of(setup)
        self._aux = jax.tree.map(jnp.asarray, aux)

    def init(self, key: PRNGKeyArray) -> State:
        """Begins a run.

        Args:
            key: A JAX random key, which decides the whole run.

        Returns:
            The first state: a pytree of arrays whose shapes never change.

        Examples:
            >>> optimizer = efjax.Optimizer([0, 0], 1, objectives=2, algorithm=efjax.moead(10))
            >>> states = [optimizer.init(jax.random.key(seed)) for seed in (0, 0, 1)]
            >>> first, same, other = (optimizer.ask(state)[0] for state in states)
            >>> np.array_equal(first, same), np.array_equal(first, other)
            (True, False)
        """
        search, seed = self.search, random.checked_words(key)
        x = search.sample(seed)[0]
        values = self._blank(len(x))
        progress = jax.eval_shape(search.begin, seed, x, values)
        batch, real = jax.eval_shape(self._next, progress, self._flat_objective)[:2]
        shapes = batch, real, progress
        batch, real, progress = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
        shares = jnp.zeros(len(search.algorithm.member_names))
        state = State(jnp.int32(0), batch, real, (x, values), progress._replace(seed=seed), shares)
        if len(x):  # so that the user's program holds the breeding only once, in `tell`
            return self._dealt(state)
        state = state._replace(progress=search.begin(seed, x, values))
        return state if search.algorithm.needs_gradients else self._with_batch(state, None)

    def ask(
        self, state: State, objective: Callable[[PyTree], Any] | None = None
    ) -> tuple[PyTree, State]:
        """Gives the next batch of candidates, which has the same size every time.

        Args:
            state: From `init` or `tell`.
            objective: The function of one candidate. Only an algorithm with `gradients=` needs it,
                to differentiate it.

        Returns:
            `(x, state)`: the batch in the user's units, and the state that awaits its values.

        Examples:
            >>> optimizer = efjax.Optimizer([0, 0], 1, objectives=2, algorithm=efjax.moead(10))
            >>> x, state = optimizer.ask(optimizer.init(jax.random.key(0)))
            >>> x.shape, bool(0 <= x.min() < x.max() <= 1)
            ((10, 2), True)
        """
        if self.search.algorithm.needs_gradients:
            if objective is None:
                raise TypeError("This algorithm needs gradients. Call ask(state, objective).")

            def values(rows: Array, key: PRNGKeyArray) -> Values:
                output = jax.vmap(lambda row: objective(self.labels.layout.unflatten(row)))(rows)
                return self._values(as_evaluation(output), len(rows))

            with full_precision():
                state = self._with_batch(state, values)
        return self.labels.layout.unflatten(self.search.place(state.batch)), state

    def tell(self, state: State, f: Any, g: Any = None, h: Any = None) -> State:
        """Takes the values of the last batch. NaN or infinity marks a candidate that failed.

        Args:
            state: From `ask`.
            f: The objectives: (batch, m), a dict of columns, or an `Evaluation` of those.
            g: The inequalities, which are met at 0 or below, in the same forms.
            h: The equalities, in the same forms.

        Returns:
            The next state.

        Examples:
            >>> optimizer = efjax.Optimizer([0, 0], 1, objectives=2, algorithm=efjax.moead(10))
            >>> x, state = optimizer.ask(optimizer.init(jax.random.key(0)))
            >>> state = optimizer.tell(state, x.at[:3].set(jnp.nan))  # f(x) = x, but three fail
            >>> int(optimizer.result(state).failures)
            3
        """
        search, rounds = self.search, self._rounds(state)
        values = self._values(as_evaluation(f, g, h), len(state.batch))

        def collect(state: State) -> State:
            rows = state.told * len(state.batch) + jnp.arange(len(state.batch))
            x, so_far = state.first
            merged = jax.tree.map(lambda a, b: a.at[rows].set(b, mode="drop"), so_far, values)
            return state._replace(first=(x, merged))

        def begin(state: State) -> State:
            state = collect(state)
            return state._replace(progress=search.begin(state.progress.seed, *state.first))

        def go_on(state: State) -> State:
            progress, shares = search.tell(state.progress, state.batch, values, state.real)
            return state._replace(progress=progress, shares=state.shares + shares)

        stages = [collect, begin, go_on][max(2 - rounds, 0) :]
        stage = jnp.maximum(state.told - rounds + len(stages) - 1, 0)
        state = jax.lax.switch(stage, stages, state)._replace(told=state.told + 1)
        return state if search.algorithm.needs_gradients else self._with_batch(state, None)

    def result(self, state: State) -> Result:
        """Reads the answer so far, which is empty until the first population has been told.

        Args:
            state: From `init` or `tell`.

        Returns:
            A `Result` with no leading axes. Its history is one row: the members' mean shares.

        Examples:
            >>> optimizer = efjax.Optimizer([0, 0], 1, objectives=2, algorithm=efjax.moead(10))
            >>> result = optimizer.result(optimizer.init(jax.random.key(0)))  # nothing is told yet
            >>> result.f.shape, int(result.valid.sum()), int(result.evaluations)
            ((10, 2), 0, 0)
        """
        search, rounds, progress = self.search, self._rounds(state), state.progress
        report, begun = search.report(progress), state.told >= rounds
        report = report._replace(
            valid=report.valid & begun, violation=jnp.where(begun, report.violation, jnp.inf)
        )
        spent = (
            jnp.minimum(state.told, rounds) * len(state.batch) + progress.generation * search.slots
        )
        shares = state.shares / jnp.maximum(progress.generation, 1)
        history = History(spent[None], shares[None], search.algorithm.member_names)
        return self.labels.result(report, self.search.box, spent, history)

    def _rounds(self, state: State) -> int:
        if state.told.ndim:
            raise ValueError("This state holds several runs. Use jax.vmap on the method.")
        return -(-self.search.first_size // len(state.batch))

    def _dealt(self, state: State) -> State:
        """The last of these batches is filled up with repeats, whose values are not used."""
        x, size = state.first[0], len(state.batch)
        real = None if state.real is None else jnp.ones(size, bool)
        return state._replace(batch=x[(state.told * size + jnp.arange(size)) % len(x)], real=real)

    def _with_batch(self, state: State, objective: Any) -> State:
        def breed(state: State) -> State:
            batch, real, progress = self._next(state.progress, objective)
            return state._replace(batch=batch, real=real, progress=progress)

        rounds = self._rounds(state)
        if not rounds:
            return breed(state)
        return jax.lax.cond(state.told < rounds, self._dealt, breed, state)

    def _next(self, progress: RunState, objective: Any) -> tuple[Unit, Any, RunState]:
        assert self.search.box is not None
        batch, _, real, progress = ask(self.search, Evaluator(self.search.box, objective), progress)
        return batch, real, progress

    @property
    def _flat_objective(self) -> Any:
        """One of the right shapes."""
        return jax.tree_util.Partial(lambda rows, key: self._blank(len(rows)))

    def _blank(self, count: int) -> Values:
        f, g, h = (jnp.zeros((count, width)) for width in self.labels.form[:3])
        aux = jax.tree.map(lambda a: jnp.zeros((count, *a.shape), a.dtype), self._aux)
        return Values(f, g, h, None if aux is None else {"aux": aux})

    def _values(self, output: Any, count: int) -> Values:
        output = without_other_columns(output, self.labels.form)
        output = output._make(rows_by_index(part, range(count)) for part in output)
        values, blank = as_values(output, self.labels.form, count), self._blank(count)
        if len({jax.tree.structure(values), jax.tree.structure(blank)}) > 1:
            raise ValueError(
                f"`aux` is {jax.tree.structure(output.aux)}, but the Optimizer was given "
                f"{jax.tree.structure(self._aux)}. Pass it one candidate's as `aux=`."
            )
        return jax.tree.map(lambda a, b: jnp.asarray(a, b.dtype), values, blank)

    def tree_flatten(self) -> tuple[Any, Labels]:
        return (self.search, self._aux), self.labels

    @classmethod
    def tree_unflatten(cls, labels: Labels, children: Any) -> "Optimizer":
        optimizer = object.__new__(cls)
        optimizer.labels, (optimizer.search, optimizer._aux) = labels, children
        return optimizer

    def __repr__(self) -> str:
        sizes = f"variables={self.search.variables}, objectives={self.labels.form.objectives}"
        return f"Optimizer({self.labels.algorithm}, {sizes})"
