"""The general framework of section IV: members compete for slots and share their offspring."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.framework.algorithm import Algorithm
from efjax.framework.archive import Archive
from efjax.framework.breeder import Breeder, draw_for_circles
from efjax.framework.credit import CreditRule, allocate, compete, in_whole_lots
from efjax.framework.litter import merge
from efjax.framework.mating import Tournament
from efjax.indexing import where_rows
from efjax.operators.base import Feedback
from efjax.operators.classic import SBX
from efjax.operators.gradient import Oracle
from efjax.operators.variation import polynomial_mutation
from efjax.population import Population
from efjax.selection.base import Outcome, Selection
from efjax.selection.decomposition import Decomposition
from efjax.selection.lenient import Lenient
from efjax.selection.pareto import Pareto, Unconstrained
from efjax.selection.spread import spread
from efjax.trees import pytree, static


class Brood(NamedTuple):
    """Who bred each of the offspring that await their values."""

    member: Int[Array, " slots"]
    parent: Int[Array, " slots"]
    local: Bool[Array, " slots"]


class EnsembleState(NamedTuple):
    generation: Int[Array, ""]
    populations: tuple[Any, ...]
    matings: tuple[Any, ...]
    operators: tuple[Any, ...]
    credit: Float[Array, " members"]
    brood: Brood
    archive: Archive | None


@pytree
class Ensemble(Algorithm):
    """Build one with `ensemble`, which explains the fields. The first selection is the answer."""

    name: str = static()
    population: int | None = static()
    batch: float = static()
    credit: CreditRule = static()
    selections: tuple[Selection, ...]
    members: tuple[Breeder, ...]
    shares: tuple[float, ...] | None
    floor: float
    smoothing: float
    mutation_eta: float
    mutation_rate: float = static()
    archive: int = static()
    scouts: float = static()
    scouting: bool = static(default=False)  # whether the last member is the scouts

    @property
    def member_names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)

    @property
    def needs_common_scale(self) -> bool:
        return any(selection.needs_common_scale for selection in self.selections)

    @property
    def needs_gradients(self) -> bool:
        return any(member.takes_gradients for member in self.members)

    def for_problem(self, constrained: bool) -> "Ensemble":
        if not constrained or self.scouting:
            return self
        # The answer's own population is never lenient.
        answer, *others = self.selections
        selections = (
            answer,
            *(Lenient(**vars(s)) if type(s) is Decomposition else s for s in others),
        )
        if not self.scouts:
            return dataclasses.replace(self, selections=selections)
        scouts = Breeder("scouts", len(selections), Tournament(), SBX(), mutation=1.0)
        return dataclasses.replace(
            self,
            selections=(*selections, Unconstrained(Pareto())),
            members=(*self.members, scouts),
            scouting=True,
        )

    def workspace(self, population: int, variables: int) -> int:
        ring = 3 * self.archive * population * variables
        return ring + sum(selection.workspace(population) for selection in self.selections)

    def slots(self, population: int) -> int:
        return max(int(population * self.batch), min(len(self.members), population))

    def init(self, key: PRNGKeyArray, first: Population) -> EnsembleState:
        populations = tuple(selection.init(first) for selection in self.selections)
        slots = self.slots(len(first))
        nobody = jnp.zeros(slots, jnp.int32)
        return EnsembleState(
            generation=jnp.int32(0),
            populations=populations,
            matings=tuple(m.mating.init(populations[m.home]) for m in self.members),
            operators=tuple(m.operator.init(populations[m.home], slots) for m in self.members),
            credit=jnp.zeros(len(self.members)),
            brood=Brood(nobody, nobody, jnp.zeros(slots, bool)),
            archive=Archive.empty(first, self.archive * len(first)) if self.archive else None,
        )

    def ask(
        self, key: PRNGKeyArray, state: EnsembleState
    ) -> tuple[Float[Array, "slots d"], EnsembleState]:
        x, _, state = self.ask_with_gradients(key, state, None)
        return x, state

    def ask_with_gradients(
        self, key: PRNGKeyArray, state: EnsembleState, oracle: Oracle | None
    ) -> tuple[Float[Array, "slots d"], Bool[Array, " slots"], EnsembleState]:
        """Every member breeds for all slots, to keep shapes static; each slot takes its owner's."""
        slots = len(state.brood.member)
        counts, slot = self._allocate(state, slots), jnp.arange(slots, dtype=jnp.int32)
        mutation_key, coin_key, *keys = random.split(key, 2 + len(self.members))
        drawn = draw_for_circles(self.members, keys, state.matings, state.populations, slots)
        litters, memories = [], []
        for index, member in enumerate(self.members):
            turn = slot - jnp.sum(counts[:index])
            own = (state.matings[index], state.operators[index], state.populations[member.home])
            litter, memory = member.breed(
                keys[index], *own, jnp.maximum(turn, 0), counts[index], oracle, drawn[index]
            )
            litters.append(litter)
            memories.append(memory)
        owner = sum((slot >= jnp.sum(counts[:j]) for j in range(1, len(counts))), 0 * slot)
        litter = merge(litters, owner)
        x = jnp.clip(litter.x, 0, 1)
        mutant = polynomial_mutation(mutation_key, x, self.mutation_eta, self.mutation_rate)
        x = where_rows(random.chance(coin_key, litter.mutation, (slots,)), mutant, x)
        brood = Brood(owner, litter.origin, litter.local)
        return x, litter.real, state._replace(operators=tuple(memories), brood=brood)

    def tell(
        self, key: PRNGKeyArray, state: EnsembleState, offspring: Population
    ) -> tuple[EnsembleState, Float[Array, " members"]]:
        """Algorithm 3: every population selects from all offspring; then members are paid."""
        populations, outcomes = self._select(key, state, offspring)
        survived = outcomes[0].accepted
        measured = next((o for o in outcomes if o.gain is not None), None)
        gain: Any = measured.gain if measured else survived.astype(float)
        relative: Any = measured.relative_gain if measured else gain
        matings, operators, earned, shares = [], [], [], []
        for index, member in enumerate(self.members):
            mine, home = state.brood.member == index, populations[member.home]
            feedback = Feedback(
                state.generation, mine, state.brood.parent, offspring, gain, relative, survived
            )
            matings.append(member.mating.learn(state.matings[index], home, feedback))
            operators.append(member.operator.learn(state.operators[index], home, feedback))
            earned.append(self.credit(feedback))
            shares.append(jnp.mean(mine, dtype=float))
        fresh = jnp.nan_to_num(jnp.maximum(jnp.asarray(earned, float), 0), posinf=0)
        credit = self.smoothing * state.credit + (1 - self.smoothing) * fresh
        following = state._replace(
            generation=state.generation + 1,
            populations=populations,
            matings=tuple(matings),
            operators=tuple(operators),
            credit=credit,
        )
        if state.archive is not None:
            worthy = functools.reduce(jnp.logical_or, (o.worthy for o in outcomes))
            archive = state.archive.add(offspring, worthy & offspring.feasible)
            following = following._replace(archive=archive)
        return following, jnp.stack(shares)

    def answer(self, state: EnsembleState) -> Population:
        answer = self.selections[0].answer(state.populations[0])
        if state.archive is None:
            return answer
        honest = state.populations[: len(self.selections) - self.scouting]
        pool = functools.reduce(Population.join, [own.population for own in honest])
        return spread(pool.join(state.archive.rows), len(answer))

    def _allocate(self, state: EnsembleState, slots: int) -> Int[Array, " members"]:
        # Scouts earn nothing until they are through, so their slots are not up for competition.
        scouts = [int(self.scouts * slots)] if self.scouting else []
        members, slots = self.members[: len(self.members) - len(scouts)], slots - sum(scouts)
        if self.shares is None:
            reserves = [member.reserve for member in members]
            counts = compete(state.credit[: len(members)], reserves, slots, self.floor)
        else:
            counts = allocate(jnp.asarray(self.shares, float), slots, least=0)
        for index, member in enumerate(self.members):
            if member.takes_gradients:
                counts = in_whole_lots(counts, index, member.price)
        return jnp.concatenate([counts, jnp.array(scouts, jnp.int32)])

    def _select(
        self, key: PRNGKeyArray, state: EnsembleState, offspring: Population
    ) -> tuple[tuple[Any, ...], tuple[Outcome, ...]]:
        brood, updates = state.brood, []
        home = jnp.array([member.home for member in self.members])[brood.member]
        for index, own_key in enumerate(random.split(key, len(self.selections))):
            origin = jnp.where((home == index) & brood.local, brood.parent, -1)
            own = state.populations[index]
            updates.append(self.selections[index].update(own_key, own, offspring, origin))
        populations, outcomes = zip(*updates, strict=True)
        return populations, outcomes
