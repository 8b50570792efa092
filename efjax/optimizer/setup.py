"""From what the user says of a problem to a `Search`."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from efjax import algorithms, checks
from efjax.framework.algorithm import Algorithm
from efjax.framework.traits import Traits
from efjax.optimizer.preferences import narrowing, read_preference, refuse_unless_steerable
from efjax.optimizer.search import Search
from efjax.optimizer.starts import Starts
from efjax.problems.box import UNBOUNDED, WHOLE, Box
from efjax.problems.evaluation import OutputSpec, Values, are_names, directions
from efjax.problems.reader import Entry, Reader, as_values
from efjax.problems.space import Space
from efjax.selection.region import Preference
from efjax.trees import with_plain_leaves

# A Python objective with more integers in a variable, or a wider range, is searched in float64.
MOST_LEVELS, WIDEST_RANGE = 2**20, 1e4


@dataclasses.dataclass(frozen=True, eq=False)
class Setup:
    """All that decides a search, apart from the objective itself and the seed."""

    space: Space
    form: OutputSpec
    algorithm: Algorithm | str | None
    starts: Starts
    maximize: Any = False
    tolerance: Any = 1e-4
    noisy: bool | str = False
    name: str | None = None
    population: int | None = None  # the problem's own
    evaluations: int | None = None  # the budget that the algorithm is built for
    workers: int = 1
    front: int | None = None  # the answer's rows, if they are not to be the algorithm's own
    within: Any = None
    wish: Any = None

    def __post_init__(self) -> None:
        if self.front is None:
            return
        vars(self)["front"] = checks.whole("front", self.front)
        if self.noisy:
            raise ValueError(
                "`front=` keeps the best of all evaluations, and under noise those are the "
                "luckiest. Drop it; for more rows, raise the algorithm's `population`."
            )

    @property
    def python(self) -> bool:
        return self.space.layout.python

    @property
    def directions(self) -> tuple[bool, ...]:
        """A Python objective may show its names only with its first values."""
        unknown = self.python and are_names(self.maximize) and self.form.names is None
        return directions(not unknown and self.maximize, self.form)

    @property
    def keeps_shortfall(self) -> bool:
        return self.form.constrained

    @property
    def avoids_repeats(self) -> bool:
        """Whether a Python objective is spared a candidate that it has seen."""
        return not self.noisy

    def place(self, unit: np.ndarray) -> np.ndarray:
        """The rows that a Python objective gets for some points of the unit box."""
        return self.anchored[0].place(unit.astype(np.float64))

    def with_known_form(self) -> "Setup":
        """Known values show a Python objective's form before its first call."""
        form = self.known[1].form if self.python else self.form
        return self if form == self.form else dataclasses.replace(self, form=form)

    @functools.cached_property
    def preference(self) -> Preference | None:
        return read_preference(self.within, self.wish, self.form, self.python)

    @functools.cached_property
    def x64(self) -> bool:
        box = self.space.box
        if self.python:
            limit = np.where(box.having(WHOLE), MOST_LEVELS, WIDEST_RANGE)
            if np.any((box.upper - box.lower > limit) & ~box.having(UNBOUNDED)):
                return True
        return bool(jax.dtypes.canonicalize_dtype(float) == np.float64)

    @functools.cached_property
    def anchored(self) -> tuple[Box, Any]:
        """The box in which the starts are exact, and their places in it."""
        box, rows = self.space.box, self.starts.rows
        dtype = np.float64 if self.x64 else np.float32
        if not self.python:
            box, rows = box.rounded(), rows.astype(dtype)
        if not len(rows):
            return box, box.encode(rows).astype(dtype)
        return box.anchored(rows, dtype)

    @functools.cached_property
    def known(self) -> tuple[list[Entry], Reader]:
        """For a Python objective, the starts' known values, and a reader that has seen them."""
        reader, (rows, values, feasible) = Reader(self.form, self.maximize), self.starts[:3]
        if values is None:
            return [], reader
        given = Reader(self.form, self.maximize, "`initial_values` has")
        entries = given.batch(values, len(rows))
        if feasible:
            reader.form = self.form._replace(names=given.form.names)
        elif self.form.constrained and not given.form.constrained:
            raise ValueError(_NO_CONSTRAINTS)
        else:
            reader.form, reader.labels, reader.settled = given.form, given.labels, given.settled
        return entries, reader

    @functools.cached_property
    def search(self) -> Search:
        chosen, (box, unit) = algorithms.resolve(self.algorithm), self.anchored
        if chosen.needs_gradients and self.python:
            raise TypeError(
                "Gradients need an objective that JAX can trace. Write it with jax.numpy and use "
                "efjax.Problem, or drop `gradients=`."
            )
        size = chosen.population or self.population or default_population(self.form.objectives)
        traits = Traits(
            variables=box.size,
            objectives=self.form.objectives,
            population=size,
            kinds=self.space.kinds(),
            constraints=self.form.constraints,
            equalities=self.form.equalities,
            noisy=bool(self.noisy),
            evaluations=self.evaluations,
            workers=self.workers,
            python=self.python,
            starts=len(unit) if self.starts.values is None else 0,
        )
        fitted = chosen.adapted(traits)
        if self.preference is not None:
            refuse_unless_steerable(fitted)
        size, free = fitted.population or size, 0 if self.starts.values is None else len(unit)
        budget = None if self.evaluations is None else self.evaluations + free
        search = Search(
            algorithm=fitted,
            box=None if self.python else box,
            signs=np.where(self.directions, -1.0, 1.0),  # type: ignore[arg-type]
            tolerance=self.tolerance,
            initial=unit[free:],
            known=(unit, self.known_values()) if free and not self.python else None,
            population=size,
            first_size=fitted.first_size(size, len(unit), budget) - free,
            inequalities=self.form.constraints,
            equalities=self.form.equalities,
            keeps_shortfall=self.keeps_shortfall,
            revision=chosen.revision,
            front=self.front,
            preference=self.preference,
            narrowing=self.preference and narrowing(traits) / fitted.slots(size),
            kinds=fitted.kinds or tuple(b for b in traits.kinds if not b.masked),
        )
        with jax.enable_x64(self.x64):
            return with_plain_leaves(search)

    def known_values(self) -> Values:
        """The values that came with the starts."""
        rows, values, feasible = self.starts[:3]
        assert values is not None
        if self.python:
            return Reader(self.form, self.maximize).values(self.known[0])
        if feasible:
            g, h = (np.zeros((len(rows), width)) for width in self.form[1:3])
            values = values._replace(g=g, h=h)
        elif self.form.constrained and values.g is None and values.h is None:
            raise ValueError(_NO_CONSTRAINTS)
        listed = {  # here a list of JAX arrays holds rows, not the columns that `vmap` would give
            name: jnp.asarray(part)
            for name, part in zip("fgh", values, strict=False)
            if type(part) is list and part and isinstance(part[0], jax.Array)
        }
        names = self.form.names or (tuple(values.f) if isinstance(values.f, dict) else None)
        known = as_values(values._replace(**listed), self.form._replace(names=names), len(rows))
        return known._replace(extras={"x": rows} | (known.extras or {}))


_NO_CONSTRAINTS = (
    "The problem has constraints, but `initial_values` has none. Give efjax.Evaluation(f, g, h), "
    "or drop `initial_values` to have the starts evaluated."
)


def default_population(objectives: int) -> int:
    """Sizes of Das–Dennis lattices, as far as there is one near 100."""
    return {2: 100, 3: 120, 4: 120, 5: 126, 6: 126}.get(objectives, min(20 * objectives, 300))
