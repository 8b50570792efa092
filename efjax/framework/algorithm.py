"""The contract between an algorithm and the runner."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, ParamSpec, TypeVar

from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.framework.traits import Traits
from efjax.kinds import Kinds
from efjax.operators.base import Awaited, Oracle
from efjax.population import Population
from efjax.selection.region import Region


class Call(NamedTuple):
    """A call of a factory, such as `ef_pd(50, scale=0.7)`."""

    factory: Callable[..., "Algorithm"]
    arguments: tuple[Any, ...]
    settings: dict[str, Any]

    def __str__(self) -> str:
        named = (f"{name}={_brief(value)}" for name, value in self.settings.items())
        return f"{self.factory.__name__}({', '.join([*map(_brief, self.arguments), *named])})"


class Algorithm:
    """Pure functions over a state pytree, for one seed. Subclass it under `@efjax.pytree`.

    An algorithm searches the unit box and minimises. It never calls the objective: the runner
    does, and deals with bounds, integers, signs and failures on the way.
    """

    name: str
    population: int | None  # N; `None` leaves it to the problem
    kinds: Kinds = ()  # those that it varies by itself; without any, the runner rounds its rows

    # `None` promises the same random stream in every release. A number rises when the stream
    # changes, and a checkpoint of another number goes on from its `good_rows`.
    revision: ClassVar[int | None] = None

    @property
    def member_names(self) -> tuple[str, ...]:
        """Those who share a generation's evaluations."""
        return (self.name,)

    @property
    def needs_common_scale(self) -> bool:
        """Whether objectives of very different sizes would mislead it."""
        return False

    @property
    def needs_gradients(self) -> bool:
        """If so, the runner calls `ask_with_gradients` in place of `ask`."""
        return False

    @property
    def needs_limits(self) -> bool:
        """If so, the rows of a constrained problem come with each constraint's value.

        Only then does the result have `g` and `h`, where the objective is no Python function.
        """
        return False

    @property
    def pads_first_sample(self) -> bool:
        """If so, `first_sample` takes a fourth argument: how many of its rows will be used."""
        return False

    @property
    def is_steerable(self) -> bool:
        """If so, it writes `steer`, and takes `within=` and `wish=`."""
        return False

    @property
    def needs_distinct(self) -> bool:
        """If so, a Python objective gets a new candidate in place of one that it has seen."""
        return False

    @property
    def takes_late_rows(self) -> bool:
        """Whether it writes `tell_late`. If not, it starts anew from its `good_rows` and those."""
        return False

    def adapted(self, traits: Traits) -> "Algorithm":
        """The form of this algorithm that runs on a problem."""
        return self.for_problem(traits.constrained)

    def for_problem(self, constrained: bool) -> "Algorithm":
        """The form of this algorithm that a problem with or without constraints gets."""
        return self

    def first_size(self, population: int, starts: int, evaluations: int | None) -> int:
        """The evaluations before the first generation, of which `starts` are the user's rows."""
        return max(population, starts)

    def first_sample(
        self, key: PRNGKeyArray, count: int, variables: int
    ) -> Float[Array, "count d"]:
        """The first candidates that the user has not given."""
        return random.uniform(key, (count, variables))

    def slots(self, population: int) -> int:
        """The evaluations that a generation costs."""
        return population

    def workspace(self, population: int, variables: int) -> int:
        """How many numbers it needs beyond those that are linear in N and d."""
        return 0

    def init(self, key: PRNGKeyArray, first: Population) -> Any:
        """The state, given the first rows: the best N of them, if there were more."""
        raise NotImplementedError

    def ask(self, key: PRNGKeyArray, state: Any) -> tuple[Float[Array, "slots d"], Any]:
        """The next candidates, and the state that awaits their values."""
        raise NotImplementedError

    def ask_with_gradients(
        self, key: PRNGKeyArray, state: Any, oracle: Oracle
    ) -> tuple[Float[Array, "slots d"], Bool[Array, " slots"], Any]:
        """As `ask`, with a mask of the slots that hold a candidate. The rest pay for gradients."""
        raise NotImplementedError

    def tell(
        self, key: PRNGKeyArray, state: Any, offspring: Population
    ) -> tuple[Any, Float[Array, " members"]]:
        """The next state, and each member's share of this generation."""
        raise NotImplementedError

    def steer(self, state: Any, region: Region) -> Any:
        """The state, given where the user is looking. It is called before each `tell`."""
        raise NotImplementedError

    def tell_late(
        self,
        key: PRNGKeyArray,
        state: Any,
        rows: Population,
        real: Bool[Array, " slots"],
        bred_by: Int[Array, " slots"],
    ) -> tuple[Any, Float[Array, " members"]]:
        """As `tell`, for rows of any generations, in any order. It may follow `ask` or itself.

        Args:
            real: The other rows only fill the shape, and look like failures.
            bred_by: Each row's member, or −1 if none bred it.
        """
        raise NotImplementedError

    def beside(self, awaited: Awaited) -> "Algorithm":
        """The form of this algorithm that is asked while those candidates are evaluated."""
        return self

    def bred_by(self, state: Any) -> Int[Array, " slots"] | None:
        """The member of each candidate that a state awaits, if it has several."""
        return None

    def answer(self, state: Any) -> Population:
        """The N rows to report."""
        raise NotImplementedError

    def good_rows(self, state: Any) -> Population:
        """N rows from which another algorithm could go on, with `limits` if it gets those."""
        return self.answer(state)

    def trained_model(
        self, state: Any
    ) -> tuple[Float[Array, "controls d"], Float[Array, "k 2*m"]] | None:
        """A Bézier simplex of the Pareto set for `Result.at`, if it has trained one.

        That is its control points, and the preferences and objectives of its latest points.
        """
        return None

    def fast_forward(self, state: Any, generations: Int[Array, ""]) -> Any:
        """A first state, with any schedule set as if so many generations had passed."""
        return state

    @property
    def calls(self) -> tuple[Call, ...]:
        """The calls of `recorded` factories that returned this object, outermost first."""
        return vars(self).get("_calls", ())

    def __repr__(self) -> str:
        return str(self.calls[0]) if self.calls else f"{self.name}({self.population or ''})"


Settings = ParamSpec("Settings")
Built = TypeVar("Built", bound=Algorithm)


def recorded(factory: Callable[Settings, Built]) -> Callable[Settings, Built]:
    """Has a factory note its call on the algorithm, which stored files then know by that."""

    @functools.wraps(factory)
    def build(*arguments: Settings.args, **settings: Settings.kwargs) -> Built:
        built = factory(*arguments, **settings)
        # No field, so that algorithms which differ in numbers alone still share their programs.
        vars(built)["_calls"] = (Call(build, arguments, settings), *built.calls)
        return built

    return build


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 and "\n" not in text else f"<{type(value).__name__}>"
