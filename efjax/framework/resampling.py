"""An ensemble under noise, whose answer is chosen by some draws and measured by others."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from efjax.framework.competition import Ensemble, EnsembleState
from efjax.framework.epochs import FINE_FOR_SEARCH, Epoch, next_epoch
from efjax.framework.race import Race
from efjax.framework.tally import Tally, only_limits
from efjax.framework.wrapping import Wrapper, part_of, when, with_part
from efjax.indexing import take, where_rows
from efjax.operators.bezier import Bezier, Controls
from efjax.operators.slopes import measures
from efjax.population import Population
from efjax.selection.shortlist import shortlist
from efjax.trees import pytree

CHILD_MARGIN = 1.5  # on the constraints, in standard errors
ENTRANTS_FOR_ONE_OBJECTIVE = 8


class Resampled(NamedTuple):
    inner: Any
    generation: Int[Array, ""]
    last: Int[Array, ""]  # the generation at which the budget ends
    epoch: Epoch
    children: Float[Array, "slots d"]
    repeat: Int[Array, ""]  # how often they have been evaluated
    drawn: Tally  # their values
    race: Race
    noise: Float[Array, " columns"]  # the deviation of a draw
    relative_noise: Float[Array, ""]
    answer: Population


@pytree
class Resampling(Wrapper):
    """Each epoch searches on means of a few draws, judges the best rows, and measures finalists.

    No choice ever depends on the draws that measure, so the reported values have no bias.

    Attributes:
        model: If a member has one, its points are judged too.
        generations: Those that the budget pays for; 0 if it is not known.
    """

    model: Bezier | None
    generations: int

    @property
    def member_names(self) -> tuple[str, ...]:
        return (*self.inner.member_names, "repeats")

    def workspace(self, population: int, variables: int) -> int:
        return self.inner.workspace(population, variables) + 8 * population * variables

    def init(self, key: PRNGKeyArray, first: Population) -> Resampled:
        size, zero, unknown = self.population or len(first), jnp.int32(0), jnp.full((), 1e3)
        slots = self.slots(size)
        children, rows, answer = (_cycled(first, count) for count in (slots, 2 * size, size))
        displaced = max(len(first) - self.first_size(size, 0, None), 0) // slots  # by warm starts
        last = jnp.asarray(self.generations - displaced, jnp.int32)
        return Resampled(
            inner=self.inner.init(key, first),
            generation=zero,
            last=last,
            epoch=next_epoch(zero, last, unknown, slots, size, first.x.shape[1]),
            children=children.x,
            repeat=zero,
            drawn=Tally.empty(children),
            race=Race.of(rows, jnp.zeros(2 * size, bool)),
            noise=jnp.zeros(measures(first).shape[1]),
            relative_noise=unknown,
            answer=dataclasses.replace(answer, error=jnp.full_like(answer.f, jnp.inf)),
        )

    def ask(self, key: PRNGKeyArray, state: Resampled) -> tuple[Float[Array, "slots d"], Resampled]:
        searching, bred = state.generation < state.epoch.judging, (state.children, state.inner)
        due = searching & (state.repeat == 0)
        children, inner = when(due, lambda old: self.inner.ask(key, old[1]), bred)
        begins = state.generation == state.epoch.judging
        sizes = len(state.answer), state.epoch.entrants
        race = when(begins, lambda _: self._entrants(inner, *sizes), state.race)
        x = jnp.where(searching, children, take(race.rows.x, race.turns(len(children))))
        return x, state._replace(inner=inner, children=children, race=race)

    def tell(
        self, key: PRNGKeyArray, state: Resampled, offspring: Population
    ) -> tuple[Resampled, Float[Array, " members"]]:
        now, epoch = state.generation + 1, state.epoch
        state, shares = self._search(key, state._replace(generation=now), offspring)
        race = when(now > epoch.judging, lambda race: race.add(offspring), state.race)
        state = when(
            now == epoch.measuring, lambda s: self._judged(key, s), state._replace(race=race)
        )
        # Half-way is as early as it publishes, in case the run ends a little before the epoch.
        state = when(2 * now > epoch.measuring + epoch.end, self._published, state)
        sizes = len(offspring), *state.answer.x.shape
        following = next_epoch(now, state.last, state.relative_noise, *sizes)
        epoch = jax.tree.map(lambda *both: jnp.where(now == epoch.end, *both), following, epoch)
        return state._replace(epoch=epoch), jnp.append(shares, 1 - shares.sum())

    def answer(self, state: Resampled) -> Population:
        """Before the first epoch ends: the first sample, with errors that are infinite."""
        return state.answer

    def _search(
        self, key: PRNGKeyArray, state: Resampled, offspring: Population
    ) -> tuple[Resampled, Float[Array, " members"]]:
        """One more draw of the children. After the last, the ensemble learns their means."""
        now, epoch, repeat = state.generation, state.epoch, state.repeat + 1
        drawn = state.drawn.add(offspring, None)
        due = (now == epoch.judging) | ((now < epoch.judging) & (repeat >= epoch.repeats))
        margin = CHILD_MARGIN * only_limits(state.noise, offspring) / jnp.sqrt(repeat)
        # A child whose last draw failed has no extras to keep.
        means = drawn.onto(offspring, margin).where(jnp.isfinite(offspring.violation), offspring)
        before = state.inner, jnp.zeros(len(self.inner.member_names))
        inner, shares = when(due, lambda old: self.inner.tell(key, old[0], means), before)
        goes_on = ~due & (now < epoch.judging)
        repeat, drawn = jax.tree.map(lambda part: jnp.where(goes_on, part, 0), (repeat, drawn))
        return state._replace(inner=inner, repeat=repeat, drawn=drawn), shares

    def _entrants(self, inner: Any, size: int, count: Int[Array, ""]) -> Race:
        """The ensemble's best rows, in turn with points of the model."""
        rows = part_of(self.inner, Ensemble).pool(part_of(inner, EnsembleState))
        rows = rows.take(jnp.repeat(shortlist(rows)[0][:size], 2))
        turn = jnp.arange(len(rows), dtype=jnp.int32)
        if self.model is not None:
            points = self.model.at(
                part_of(inner, Controls).average, self.model.preferences(turn // 2)
            )
            rows = dataclasses.replace(
                rows, x=where_rows(turn % 2 == 0, self.model.to_unit(points), rows.x)
            )
        if rows.f.shape[1] == 1:
            count = jnp.minimum(count, ENTRANTS_FOR_ONE_OBJECTIVE)
        return Race.of(rows, turn % 2 == 0).among_distinct(count)

    def _judged(self, key: PRNGKeyArray, state: Resampled) -> Resampled:
        noise = state.race.every_draw.noise(state.noise)
        race, relative = state.race.finalists(state.epoch.finalists, noise)

        def forget_luck(inner: Any) -> Any:
            """Rows with lucky values would hold their places for good."""
            best = jnp.arange(len(state.answer), dtype=jnp.int32) % state.race.size
            rows = race.every_draw.onto(race.rows, 0.0).take(best)
            anew = part_of(self.inner.init(key, rows), EnsembleState)
            held: Any = {"populations": anew.populations, "archive": anew.archive}
            return with_part(inner, part_of(inner, EnsembleState)._replace(**held))

        known = noise.any() | (state.race.every_draw.draws.max() > 1)
        relative = jnp.where(known, relative, state.relative_noise)
        inner = when(relative > FINE_FOR_SEARCH, forget_luck, state.inner)
        if self.model is not None:
            inner = with_part(inner, part_of(inner, Controls)._replace(lead=race.lead))
        return state._replace(inner=inner, race=race, noise=noise, relative_noise=relative)

    def _published(self, state: Resampled) -> Resampled:
        noise = state.race.every_draw.noise(state.noise)
        return state._replace(noise=noise, answer=state.race.measured(len(state.answer), noise))


def _cycled(rows: Population, count: int) -> Population:
    return rows.take(jnp.arange(count, dtype=jnp.int32) % len(rows))
