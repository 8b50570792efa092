"""A search whose methods are compiled programs. They depend on shapes, not on an objective."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from efjax.identity.settings import has_foreign_parts
from efjax.operators.base import Awaited
from efjax.operators.gradient import checked_optimizer
from efjax.optimizer.report import Report
from efjax.optimizer.search import Noise, Search, Seed, Unit
from efjax.problems.evaluation import Values
from efjax.results.data import Log
from efjax.runner.packing import Arrays, Packed, Packing
from efjax.runner.placement import Function, Placement
from efjax.runner.programs import Program

SEED: Any = np.zeros(2, np.uint32)  # for its shape


class Steps:
    """Stands in for a `Search` in `start` and `generation`, for any search like the one given.

    Its states are `Packed`. Each program is compiled at its first call. If it `donates`, `tell`
    uses up the state that it is given.
    """

    def __init__(
        self, search: Search, placement: Placement, merges: bool = True, donates: bool = False
    ) -> None:
        packed = Packed.of(search, merges)
        self.algorithm, self.placement, self.packing = search.algorithm, placement, packed.packing
        self.search, self.count = packed.arrays, None
        # The first sample's size follows from the budget, and the later steps serve any.
        self.later_packing = Packed.of(dataclasses.replace(search, first_size=0), merges).packing
        self.programs: dict[Any, Program] = {}
        own = checked_optimizer(True) if search.algorithm.needs_gradients else None
        self._lasting, self._dry = not has_foreign_parts(search.algorithm, own), False
        self._donates = donates

    def of(self, search: Arrays, count: Any) -> "Steps":
        """The same programs, for a group of runs with their packed searches."""
        steps = copy.copy(self)
        steps.search, steps.count = search, count
        return steps

    @contextlib.contextmanager
    def dry(self) -> Iterator[None]:
        """In this block a call only starts to compile, and returns the shapes of its outputs."""
        self._dry = True
        try:
            yield
        finally:
            self._dry = False

    def call(
        self,
        step: Function,
        *rows: Any,
        given: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        variant: Any = None,
        lasting: bool = True,
        **options: Any,
    ) -> Any:
        """`step(*given, *shared, *rows)` for each run. Each `variant` may have other shapes.

        The `options` are those of `Placement.compile`.
        """
        arguments = self.count, shared, *rows
        if (program := self.programs.get((step, variant))) is None:
            options["lasting"] = lasting and self._lasting
            program = self.placement.compile(step, given, *arguments, **options)
            self.programs[step, variant] = program
        return program.outputs if self._dry else self.placement.call(program, *arguments)

    def sample(self, seed: Seed) -> tuple[Unit, Noise]:
        return self.call(_sample, self.search, seed, given=(self.packing,))

    def begin(self, seed: Seed, x: Any, values: Values) -> Packed:
        given = (self.packing,)
        return self.call(_begin, self.search, seed, x, values, given=given, variant=x.shape)

    def ask(
        self, state: Packed, awaited: Awaited | None = None
    ) -> tuple[Unit, Noise, None, Packed]:
        x, noise, changed = self._with_state(_ask, state, awaited, variant=awaited is None)
        arrays = [changed.get(at, array) for at, array in enumerate(state.arrays)]
        return x, noise, None, Packed(arrays, state.packing)

    def tell(
        self, state: Packed, x: Unit, values: Values, real: Any, bred_by: Any = None
    ) -> tuple[Packed, Any]:
        told = x, values, real, bred_by
        options = {"variant": bred_by is None, "carried": 1 if self._donates else None}
        arrays, shares = self._with_state(_tell, state, *told, **options)
        return Packed(arrays, state.packing), shares

    def log(self, x: Unit, values: Values) -> Log:
        return self.call(_log, self.search, x, values, given=(self.packing,), variant=x.shape)

    def report(self, state: Packed) -> Report:
        return self._with_state(_report, state)

    def _with_state(self, step: Function, state: Packed, *rows: Any, **options: Any) -> Any:
        # A packing is no argument, as each call would compare it with the one that was compiled.
        given = self.later_packing, state.packing
        return self.call(step, self.search, state.arrays, *rows, given=given, **options)


def _sample(packing: Packing, search: Arrays, seed: Seed) -> tuple[Unit, Noise]:
    return packing.tree(search).sample(seed)


def _begin(packing: Packing, search: Arrays, seed: Seed, x: Unit, values: Values) -> Packed:
    return Packed.of(packing.tree(search).begin(seed, x, values), packing.merges)


def _ask(
    of_search: Packing, of_state: Packing, search: Arrays, state: Arrays, awaited: Awaited | None
) -> Any:
    """It returns only the arrays that have changed: the others would be copied."""
    asking = of_search.tree(search)
    if awaited is not None:
        asking = dataclasses.replace(asking, algorithm=asking.algorithm.beside(awaited))
    x, noise, _, asked = asking.ask(of_state.tree(state))
    arrays = enumerate(Packed.of(asked, of_state.merges).arrays)
    return x, noise, {at: array for at, array in arrays if array is not state[at]}


def _tell(of_search: Packing, of_state: Packing, search: Arrays, state: Arrays, *told: Any) -> Any:
    following, shares = of_search.tree(search).tell(of_state.tree(state), *told)
    return Packed.of(following, of_state.merges).arrays, shares


def _log(packing: Packing, search: Arrays, x: Unit, values: Values) -> Log:
    return packing.tree(search).log(x, values)


def _report(of_search: Packing, of_state: Packing, search: Arrays, state: Arrays) -> Report:
    return of_search.tree(search).report(of_state.tree(state))
