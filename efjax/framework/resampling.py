"""An ensemble under noise, whose answer is chosen by some draws and measured by others.

The run is cut into epochs of doubling length. Each has three phases:

1. Searching: the ensemble breeds, and learns the mean of a few draws of each child.
2. Judging: its best rows are evaluated again, and finalists are chosen by those means.
3. Measuring: the finalists are evaluated again. No choice depends on these draws, so the values
   that are reported have no selection bias.

If the first generation of judging shows that the noise is negligible, searching goes on instead,
and the answer is the ensemble's own. So it is within an epoch, once the search has left the last
finalists behind by more than luck.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.framework.competition import Ensemble, EnsembleState
from efjax.framework.racing import UNKNOWN, Race, Tally, only_limits, repeated
from efjax.framework.wrappers import Wrapper
from efjax.indexing import take, where_rows
from efjax.operators.arrays import where_tree
from efjax.operators.base import NoiseNews, Oracle
from efjax.population import Population
from efjax.selection.dominance import compare
from efjax.selection.shortlist import shortlist
from efjax.selection.sorting import argsort
from efjax.trees import pytree

T = TypeVar("T")

# The standard errors, as parts of the front's size, below which more draws are not worth having.
FINE, FINE_FOR_SEARCH = 0.004, 0.01
SHARE = 0.12  # the most of an epoch that goes to judging, and again to measuring
SHORTEST = 100  # the evaluations of the first epoch, at least, if the budget is known
PHASES = 4  # an epoch's fewest generations: two to search, one to judge and one to measure
GROWTH_WITHOUT_BUDGET = 1.5
CHILDREN_PER_VARIABLE = 1500  # an epoch averages their draws only if it can still afford so many
CHILD_MARGIN = 1.5  # on the constraints, in standard errors
LUCK = 3.0  # deviations of a draw, by which the search's best rows may seem too good
ENTRANTS_FOR_ONE_OBJECTIVE = 8
# n rows lie about 1 / n of the front apart. Noise under this part of that decides few comparisons.
NEGLIGIBLE = 0.25


class Epoch(NamedTuple):
    judging: Int[Array, ""]  # the generation at which judging begins
    measuring: Int[Array, ""]  # and measuring
    end: Int[Array, ""]
    repeats: Int[Array, ""]  # the draws of each child
    entrants: Int[Array, ""]  # the rows that are judged
    finalists: Int[Array, ""]  # the most that are then measured


def next_epoch(
    start: Int[Array, ""],
    last: Int[Array, ""],
    noise: Float[Array, ""],
    slots: int,
    population: int,
    variables: int,
    shortest: Array | int,
) -> Epoch:
    """Plans the epoch that begins at the generation `start`.

    Epochs double in length so that one ends at `last`, and past that grow more slowly.

    Args:
        noise: The standard deviation of a draw, as a part of the front's size.
        shortest: The fewest generations of an epoch that ends before `last`.
    """
    halves = last >> jnp.arange(31, dtype=jnp.int32)
    ahead = (halves >= start + shortest) & (halves * slots >= SHORTEST)
    end = jnp.min(jnp.where(ahead, halves, last))
    past_the_budget = jnp.maximum(_whole(start * GROWTH_WITHOUT_BUDGET), start + 6)
    end = jnp.where(start < last, end, past_the_budget)
    draws = jnp.clip((noise / FINE) ** 2, 1, 1e4)

    def generations(rows: int) -> Int[Array, ""]:
        return _whole(jnp.minimum(rows * draws / slots, SHARE * (end - start)))

    measuring = generations(population)
    judging = jnp.minimum(generations(2 * population), end - start - measuring)
    finalists = _whole(jnp.minimum(measuring * slots / jnp.minimum(draws, 4), population))
    entrants = _whole(jnp.minimum(judging * slots / jnp.minimum(draws, 2), 2 * population))
    affordable = (end - start) * slots / (CHILDREN_PER_VARIABLE * max(variables, 10))
    return Epoch(
        judging=end - measuring - judging,
        measuring=end - measuring,
        end=end,
        repeats=_whole(jnp.minimum((noise / FINE_FOR_SEARCH) ** 2, affordable) - 0.5),
        entrants=jnp.where(judging > 0, entrants, min(slots, population)),
        finalists=finalists,
    )


class ResamplingState(NamedTuple):
    inner: EnsembleState
    generation: Int[Array, ""]
    last: Int[Array, ""]  # the generation at which the budget ends
    epoch: Epoch
    children: Float[Array, "slots d"]
    repeat: Int[Array, ""]  # how often they have been evaluated
    drawn: Tally  # their values
    race: Race
    noise: Float[Array, " outputs"]  # the standard deviation of a draw
    relative_noise: Float[Array, ""]  # as a part of the front's size
    negligible: Bool[Array, ""]  # if so, the ensemble's answer stands in for `answer`
    model_share: Float[Array, ""]  # of the last finalists
    answer: Population

    def next_epoch(self, shortest: Array | int = PHASES) -> Epoch:
        size, variables = self.answer.x.shape
        timing = self.generation, self.last, self.relative_noise
        return next_epoch(*timing, len(self.children), size, variables, shortest)


@pytree
class Resampling(Wrapper):
    """Runs an ensemble in epochs of searching, judging and measuring.

    If an operator has a model of the Pareto set, its points are judged too. Training by gradients
    goes on in every phase.

    Attributes:
        generations: Those that the budget pays for; 0 if it is not known.
    """

    inner: Ensemble
    generations: int

    @property
    def member_names(self) -> tuple[str, ...]:
        return (*self.inner.member_names, "repeats")

    def workspace(self, population: int, variables: int) -> int:
        return self.inner.workspace(population, variables) + 8 * population * variables

    def init(self, key: PRNGKeyArray, first: Population) -> ResamplingState:
        size, zero, unknown = self.population or len(first), jnp.int32(0), jnp.full((), UNKNOWN)
        children, answer = first.cycled(self.inner.offspring_count(size)), first.cycled(size)
        last = jnp.asarray(self.generations, jnp.int32)
        return ResamplingState(
            inner=self.inner.init(key, first),
            generation=zero,
            last=last,
            epoch=next_epoch(zero, last, unknown, len(children), size, first.x.shape[1], PHASES),
            children=children.x,
            repeat=zero,
            drawn=Tally.empty(children),
            race=Race.of(first.cycled(2 * size), jnp.zeros(2 * size, bool), jnp.int32(1)),
            noise=jnp.zeros(first.outputs.shape[1]),
            relative_noise=unknown,
            negligible=jnp.bool(False),
            model_share=jnp.full((), 0.5, float),
            answer=dataclasses.replace(answer, error=jnp.full_like(answer.f, jnp.inf)),
        )

    def fast_forward(self, state: ResamplingState, generations: Int[Array, ""]) -> ResamplingState:
        state = state._replace(
            inner=self.inner.fast_forward(state.inner, generations),
            generation=state.generation + generations,
        )
        # A very short epoch would put a few roughly measured finalists in place of the answer.
        return state._replace(epoch=state.next_epoch(shortest=2 + state.generation // 2))

    def ask(self, key: PRNGKeyArray, state: ResamplingState) -> tuple[Array, ResamplingState]:
        searching = state.generation < state.epoch.judging
        children, inner = when(
            searching & (state.repeat == 0),
            lambda old: self.inner.ask(key, old[1]),
            (state.children, state.inner),
        )
        race = when(
            state.generation == state.epoch.judging,
            lambda _: self._entrants(inner, len(state.answer), state.epoch.entrants),
            state.race,
        )
        x = jnp.where(searching, children, take(race.rows.x, race.turns(len(children))))
        return x, state._replace(inner=inner, children=children, race=race)

    def ask_with_gradients(
        self, key: PRNGKeyArray, state: ResamplingState, oracle: Oracle
    ) -> tuple[Float[Array, "slots d"], Bool[Array, " slots"], ResamplingState]:
        train_key, ask_key = random.split(key)
        inner = self.inner.train(train_key, state.inner, oracle)
        x, state = self.ask(ask_key, state._replace(inner=inner))
        return x, jnp.ones(len(x), bool), state

    def tell(
        self, key: PRNGKeyArray, state: ResamplingState, offspring: Population
    ) -> tuple[ResamplingState, Float[Array, " members"]]:
        now = state.generation + 1
        state, shares = self._search(key, state._replace(generation=now), offspring)
        state = self._checked(state, offspring)
        epoch = state.epoch
        race = when(now > epoch.judging, lambda race: race.add(offspring), state.race)
        state = when(now == epoch.measuring, self._judged, state._replace(race=race))
        # It reports from half-way through measuring, in case the run ends a little early.
        state = when(2 * now > epoch.measuring + epoch.end, self._reported, state)
        epoch = where_tree(now == epoch.end, state.next_epoch(), epoch)
        # A run without a budget is taken to have a third of it behind it.
        remaining = jnp.where(state.last > 0, jnp.maximum(1 - now / state.last, 0), 2 / 3)
        deviation = state.noise[: offspring.f.shape[1]]
        news = NoiseNews(deviation, state.negligible, state.model_share, remaining)
        state = state._replace(epoch=epoch, inner=self.inner.under_noise(state.inner, news))
        return state, jnp.append(shares, 1 - shares.sum())

    def answer(self, state: ResamplingState) -> Population:
        """Returns the last finalists, or the search's own rows if those are clearly better.

        Until the noise has been measured, the errors are infinite.
        """
        own = _best(self.inner.pool(state.inner), len(state.answer))
        deviation = state.noise[: own.f.shape[1]]
        is_ahead = _outdated(state.answer, own, LUCK * deviation)
        is_ahead &= (state.generation != state.last) & ~state.race.every_draw.erratic.any()
        error = jnp.where(state.negligible | state.noise.any(), deviation, jnp.inf)
        own = dataclasses.replace(own, error=jnp.broadcast_to(error, own.f.shape))
        return where_tree(state.negligible | is_ahead, own, state.answer)

    def good_rows(self, state: ResamplingState) -> Population:
        """Returns the best finalists, up to N / 2, and the search's best rows in the other places.

        The finalists' means are reliable but up to an epoch old. The search's are recent but noisy.
        """
        size, answer = len(state.answer), state.answer
        assert answer.error is not None
        measured = jnp.isfinite(answer.error).all(axis=1) & jnp.isfinite(answer.violation)
        kept = measured & ~state.negligible & ~repeated(answer) & (2 * jnp.arange(size) < size)
        worst_first = _best(self.inner.pool(state.inner), size).take(jnp.arange(size)[::-1])
        return dataclasses.replace(answer, error=None).where(kept, worst_first)

    def trained_model(self, state: ResamplingState) -> tuple[Array, Array] | None:
        return self.inner.trained_model(state.inner)

    def _search(
        self, key: PRNGKeyArray, state: ResamplingState, offspring: Population
    ) -> tuple[ResamplingState, Float[Array, " members"]]:
        """Adds one more draw of the children. After the last, the ensemble learns their means."""
        now, epoch, repeat = state.generation, state.epoch, state.repeat + 1
        drawn = state.drawn.add(offspring, None)
        due = (now == epoch.judging) | ((now < epoch.judging) & (repeat >= epoch.repeats))
        margin = CHILD_MARGIN * only_limits(state.noise, offspring) / jnp.sqrt(repeat)
        # A child whose last draw failed has no extras to keep.
        means = drawn.onto(offspring, margin).where(jnp.isfinite(offspring.violation), offspring)
        idle = state.inner, self.inner.spent_shares(jnp.zeros(()), len(offspring))
        inner, shares = when(due, lambda old: self.inner.tell(key, old[0], means), idle)
        goes_on = ~due & (now < epoch.judging)
        repeat, drawn = jax.tree.map(lambda part: jnp.where(goes_on, part, 0), (repeat, drawn))
        return state._replace(inner=inner, repeat=repeat, drawn=drawn), shares

    def _entrants(self, inner: EnsembleState, size: int, count: Int[Array, ""]) -> Race:
        """Returns a race of `count` distinct rows: the ensemble's best and its model's, in turn."""
        turn = jnp.arange(2 * size, dtype=jnp.int32)
        rows = _best(self.inner.pool(inner), size).take(turn // 2)
        from_model, points = turn % 2 == 1, self.inner.model_points(inner, turn // 2)
        from_model &= points is not None
        if points is not None:
            rows = dataclasses.replace(rows, x=where_rows(from_model, points, rows.x))
        if rows.f.shape[1] == 1:
            count = jnp.minimum(count, ENTRANTS_FOR_ONE_OBJECTIVE)
        repeats = repeated(rows)
        order = argsort(repeats.astype(float))
        count = jnp.minimum(count, jnp.sum(~repeats, dtype=jnp.int32))
        return Race.of(rows.take(order), take(from_model, order), count)

    def _checked(self, state: ResamplingState, drawn: Population) -> ResamplingState:
        """Calls the race off if its first generation shows that the noise is negligible."""
        noise, relative = state.race.first_look(drawn)
        epoch, first = state.epoch, state.generation == state.epoch.judging + 1
        off = first & (relative * state.generation * len(drawn) < NEGLIGIBLE)
        searching_on = epoch._replace(judging=epoch.end, measuring=epoch.end + 1)
        return state._replace(
            epoch=where_tree(off, searching_on, epoch),
            noise=jnp.where(off | (first & ~state.noise.any()), noise, state.noise),
            relative_noise=jnp.where(off, relative, state.relative_noise),
            negligible=state.negligible | off,
        )

    def _judged(self, state: ResamplingState) -> ResamplingState:
        """Chooses the finalists, and tells the ensemble what the race has shown."""
        noise = state.race.every_draw.noise(state.noise)
        race, relative = state.race.finalists(state.epoch.finalists, noise)

        def restart(inner: EnsembleState) -> EnsembleState:
            # Rows whose draws were too good would otherwise hold their places for ever.
            best = jnp.arange(len(state.answer), dtype=jnp.int32) % state.race.size
            rows = race.every_draw.onto(race.rows, race.every_draw.distrust())
            return self.inner.restarted(inner, rows.take(best))

        inner = when(relative > FINE_FOR_SEARCH, restart, state.inner)
        state = state._replace(inner=inner, race=race, model_share=race.model_share)
        return state._replace(noise=noise, relative_noise=relative)

    def _reported(self, state: ResamplingState) -> ResamplingState:
        noise = state.race.every_draw.noise(state.noise)
        answer = state.race.measured(len(state.answer), noise)
        return state._replace(noise=noise, negligible=jnp.bool(False), answer=answer)


def when(wanted: Bool[Array, ""], change: Callable[[T], T], state: T) -> T:
    """Returns `change(state)` if `wanted`, and else `state`.

    Unlike `lax.cond` under `vmap`, a CPU skips `change` where no seed wants it. A GPU never does,
    as it would have to wait for the host.
    """
    change = jax.jit(change)  # traced once for both

    def skipping(state: T) -> T:
        return jax.lax.while_loop(
            lambda carry: carry[0],
            lambda carry: (jnp.bool(False), change(carry[1])),
            (wanted, state),
        )[1]

    return jax.lax.platform_dependent(
        state, cpu=skipping, default=lambda state: where_tree(wanted, change(state), state)
    )


@functools.partial(jax.jit, static_argnums=1)  # so that a program holds it once
def _best(rows: Population, count: int) -> Population:
    return rows.take(shortlist(rows)[0][:count])


def _outdated(
    finalists: Population, rows: Population, margin: Float[Array, " m"]
) -> Bool[Array, ""]:
    """Returns whether most finalists are beaten by `margin` in each objective.

    It takes a fifth of the rows to beat one, since a few may have had any luck.
    """
    assert finalists.error is not None
    no_worse = compare(jnp.where(rows.feasible[:, None], rows.f + margin, jnp.inf), finalists.f)[0]
    beaten = jnp.where(finalists.feasible, no_worse.mean(axis=0), rows.feasible.mean()) >= 0.2
    return (jnp.mean(beaten) > 0.5) | jnp.isinf(finalists.error).all()


def _whole(count: Array) -> Int[Array, ""]:
    return jnp.maximum(jnp.ceil(count), 1).astype(jnp.int32)
