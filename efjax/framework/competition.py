"""The general framework of section IV: members compete for slots and share their offspring."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from efjax import random
from efjax.framework.algorithm import Algorithm
from efjax.framework.allocation import every_generation, in_turns
from efjax.framework.archive import Archive
from efjax.framework.competitor import Competitor, draw_shared_parents
from efjax.framework.credit import CreditRule
from efjax.framework.offspring import lay_out, merge
from efjax.framework.repeats import first_memory, without_repeats
from efjax.framework.sampling import latin_hypercube
from efjax.framework.traits import Traits
from efjax.indexing import where_rows
from efjax.kinds import Kinds, snap
from efjax.operators.base import Feedback, Oracle
from efjax.operators.discrete import vary_kinds
from efjax.operators.variation import polynomial_mutation
from efjax.population import Population
from efjax.selection.base import Outcome, Selection
from efjax.selection.spread import spread
from efjax.trees import pytree, static

FAIR_TRIAL = 4  # the children that count as a whole generation of a member's credit


class Lineage(NamedTuple):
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
    lineage: Lineage
    archive: Archive | None
    asked: UInt32[Array, " memory"] | None = None  # fingerprints of the latest candidates


@pytree
class Ensemble(Algorithm):
    """Build one with `ensemble`, which explains the fields. The first selection is the answer."""

    name: str = static()
    population: int | None = static()
    batch: float = static()
    credit: CreditRule = static()
    selections: tuple[Selection, ...]
    members: tuple[Competitor, ...]
    shares: tuple[float, ...] | None
    floor: float
    smoothing: float
    mutation_eta: float
    mutation_rate: float = static()
    archive: int = static()
    standby: tuple[tuple[Competitor, Selection], ...] = ()  # they join on a constrained problem
    kinds: Kinds = static(default=())
    generation_size: int | None = static(default=None)
    sample_size: int | None = static(default=None)
    distinct: bool = static(default=False)

    @property
    def member_names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)

    @property
    def needs_common_scale(self) -> bool:
        return any(selection.needs_common_scale for selection in self.selections)

    @property
    def needs_gradients(self) -> bool:
        return any(member.operator.needs_gradients for member in self.members)

    @property
    def needs_distinct(self) -> bool:
        return self.distinct

    def adapted(self, traits: Traits) -> "Ensemble":
        kinds = tuple(block for block in traits.kinds if not block.masked)
        size = self.population or (traits.population if self.sample_size else None)
        fitted = self.for_problem(traits.constrained)
        return dataclasses.replace(fitted, population=size, kinds=kinds, standby=())

    def for_problem(self, constrained: bool) -> "Ensemble":
        if not constrained:
            return self
        answer, *others = self.selections
        selections, members = [answer, *(s.for_constraints() for s in others)], list(self.members)
        for member, selection in self.standby:
            if member.set_aside:
                members.append(dataclasses.replace(member, home=len(selections)))
                selections.append(selection)
        return dataclasses.replace(
            self, selections=tuple(selections), members=tuple(members), standby=()
        )

    def workspace(self, population: int, variables: int) -> int:
        ring = 3 * self.archive * population * variables
        return ring + sum(selection.workspace(population) for selection in self.selections)

    def slots(self, population: int) -> int:
        usual = max(int(population * self.batch), min(len(self.members), population))
        return self.generation_size or usual

    def first_size(self, population: int, starts: int, evaluations: int | None) -> int:
        if self.sample_size is None:
            return super().first_size(population, starts, evaluations)
        least = max(self.sample_size, starts)
        if evaluations is None:
            return least
        if evaluations < least:
            return max(evaluations, starts, 1)
        return least + (evaluations - least) % self.slots(population)

    def first_sample(
        self, key: PRNGKeyArray, count: int, variables: int
    ) -> Float[Array, "count d"]:
        if self.sample_size is None:
            return super().first_sample(key, count, variables)
        return latin_hypercube(key, count, variables)

    def init(self, key: PRNGKeyArray, first: Population) -> EnsembleState:
        if self.population and len(first) < self.population:
            first = first.take(jnp.arange(self.population, dtype=jnp.int32) % len(first))
        populations = tuple(selection.init(first) for selection in self.selections)
        slots = self.slots(len(first))
        nobody = jnp.zeros(slots, jnp.int32)
        return EnsembleState(
            generation=jnp.int32(0),
            populations=populations,
            matings=tuple(m.mating.init(populations[m.home]) for m in self.members),
            operators=tuple(
                m.operator.init(populations[m.home], m.width(slots)) for m in self.members
            ),
            credit=jnp.zeros(len(self.members)),
            lineage=Lineage(nobody, nobody, jnp.zeros(slots, bool)),
            archive=Archive.empty(first, self.archive * len(first)) if self.archive else None,
            asked=first_memory(first.x, slots) if self.distinct else None,
        )

    def ask(
        self, key: PRNGKeyArray, state: EnsembleState
    ) -> tuple[Float[Array, "slots d"], EnsembleState]:
        x, _, state = self.ask_with_gradients(key, state, None)
        return x, state

    def ask_with_gradients(
        self, key: PRNGKeyArray, state: EnsembleState, oracle: Oracle | None
    ) -> tuple[Float[Array, "slots d"], Bool[Array, " slots"], EnsembleState]:
        """Each member breeds all that it may, for static shapes; each slot takes its owner's."""
        slots = len(state.lineage.member)
        counts, slot = self._allocate(state, slots), jnp.arange(slots, dtype=jnp.int32)
        mutation_key, coin_key, *keys = random.split(key, 2 + len(self.members))
        drawn = draw_shared_parents(self.members, keys, state.matings, state.populations, slots)
        batches, memories = [], []
        adapts = bool(self.kinds) and not all(m.operator.knows_kinds for m in self.members)
        earlier = np.tri(len(counts), k=-1, dtype=np.int32)
        starts = jnp.sum(earlier * counts, axis=1, dtype=jnp.int32)
        for index, member in enumerate(self.members):
            own = (state.matings[index], state.operators[index], state.populations[member.home])
            place = starts[index], counts[index], slots
            bred, memory = member.breed(keys[index], *own, *place, oracle, drawn[index], adapts)
            if self._has_ceilings and member.ceiling is None:  # its children lie at their slots
                bred = bred.take(jnp.minimum(starts[index] + slot, slots - 1))
            batches.append(bred)
            memories.append(memory)
        owner = sum((slot >= start for start in starts[1:]), 0 * slot)
        bred = lay_out(batches, starts, slots) if self._has_ceilings else merge(batches, owner)
        x = jnp.clip(bred.x, 0, 1)
        mutant = polynomial_mutation(mutation_key, x, self.mutation_eta, self.mutation_rate)
        x = where_rows(random.chance(coin_key, bred.mutation, (slots,)), mutant, x)
        if bred.family:
            x = vary_kinds(random.split(mutation_key, 3)[2], self.kinds, x, *bred.family)
        else:
            x = snap(self.kinds, x)
        if state.asked is not None:
            held = jnp.concatenate([own.population.x for own in state.populations])
            fresh_key = random.split(mutation_key, 4)[3]
            x, asked = without_repeats(fresh_key, x, bred.real, held, state.asked, self.kinds)
            state = state._replace(asked=asked)
        lineage = Lineage(owner, bred.origin, bred.local)
        return x, bred.real, state._replace(operators=tuple(memories), lineage=lineage)

    def tell(
        self, key: PRNGKeyArray, state: EnsembleState, offspring: Population
    ) -> tuple[EnsembleState, Float[Array, " members"]]:
        """Algorithm 3: every population selects from all offspring; then members are paid."""
        populations, outcomes = self._select(key, state, offspring)
        survived = outcomes[0].accepted
        measured = next((o for o in outcomes if o.gain is not None), None)
        gain: Any = measured.gain if measured else survived.astype(float)
        relative: Any = measured.relative_gain if measured else gain
        owners = state.lineage.member == jnp.arange(len(self.members))[:, None]
        shares = jnp.mean(owners, axis=1, dtype=float)

        def feedback(mine: Bool[Array, " slots"]) -> Feedback:
            parent = state.lineage.parent
            return Feedback(state.generation, mine, parent, offspring, gain, relative, survived)

        matings, operators = [], []
        for index, member in enumerate(self.members):
            own, home = member.own_part(feedback(owners[index])), populations[member.home]
            matings.append(member.mating.learn(state.matings[index], home, own))
            operators.append(member.operator.learn(state.operators[index], home, own))
        kept: Any = self.smoothing
        if self._takes_turns:
            earned: Any = jax.vmap(lambda mine: self.credit(feedback(mine)))(owners)
            kept **= jnp.minimum(shares * len(offspring) / FAIR_TRIAL, 1)
        else:  # vmap would sum in another order, and change the last bits of published runs
            earned = [self.credit(feedback(mine)) for mine in owners]
        fresh = jnp.nan_to_num(jnp.maximum(jnp.asarray(earned, float), 0), posinf=0)
        credit = kept * state.credit + (1 - kept) * fresh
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
        return following, shares

    def answer(self, state: EnsembleState) -> Population:
        if state.archive is None:
            return self.selections[0].answer(state.populations[0])
        return spread(self.pool(state), len(state.populations[0].population))

    def pool(self, state: EnsembleState) -> Population:
        """All rows that could be in the answer."""
        held = zip(self.selections, state.populations, strict=True)
        rows = [own.population for selection, own in held if selection.keeps_violations]
        archived = [] if state.archive is None else [state.archive.rows]
        return functools.reduce(Population.join, rows + archived)

    @property
    def _has_ceilings(self) -> bool:
        return any(member.ceiling is not None for member in self.members)

    @property
    def _takes_turns(self) -> bool:
        """Whether a member may go without a slot in one generation, and make up for it later."""
        return self.generation_size is not None or self._has_ceilings

    def _allocate(self, state: EnsembleState, slots: int) -> Int[Array, " members"]:
        terms = self.members, state.credit, self.shares, self.floor, slots
        if self._takes_turns:
            return in_turns(*terms, state.generation, state.operators)
        return every_generation(*terms)

    def _select(
        self, key: PRNGKeyArray, state: EnsembleState, offspring: Population
    ) -> tuple[tuple[Any, ...], tuple[Outcome, ...]]:
        lineage, updates = state.lineage, []
        home = jnp.array([member.home for member in self.members])[lineage.member]
        for index, own_key in enumerate(random.split(key, len(self.selections))):
            origin = jnp.where((home == index) & lineage.local, lineage.parent, -1)
            own = state.populations[index]
            updates.append(self.selections[index].update(own_key, own, offspring, origin))
        populations, outcomes = zip(*updates, strict=True)
        return populations, outcomes
