"""The ensemble framework (Wang et al. 2019, section IV): members compete and share offspring.

The ensemble knows its operators, matings and selections only through their hooks. In the same way,
an algorithm that is built around an ensemble uses only the methods under "For wrappers".
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from efjax import random
from efjax.framework.algorithm import Algorithm
from efjax.framework.allocation import Allocation, Claims, CreditRule
from efjax.framework.breeding import BoundMember, draw_shared_parents, lay_out
from efjax.framework.mating import Tournament
from efjax.framework.repeats import first_memory, without_repeats
from efjax.framework.traits import Traits
from efjax.indexing import where_rows
from efjax.kinds import Kinds, snap
from efjax.operators.base import Awaited, Feedback, LateRows, NoiseNews, Operator, Oracle
from efjax.operators.discrete import vary_kinds
from efjax.operators.variation import SBX, polynomial_mutation
from efjax.population import Population
from efjax.selection.archive import Archive, spread
from efjax.selection.base import Outcome, Selection
from efjax.selection.pareto import Pareto, Unconstrained
from efjax.selection.region import Region
from efjax.trees import pytree, static


class Lineage(NamedTuple):
    """Who bred each of the offspring that await their values."""

    member: Int[Array, " slots"]
    parent: Int[Array, " slots"]
    local: Bool[Array, " slots"]


class EnsembleState(NamedTuple):
    """Checkpoints of the published algorithms rely on the order of these fields."""

    generation: Int[Array, ""]
    populations: tuple[Any, ...]  # the state of each selection
    matings: tuple[Any, ...]  # the memory of each member's mating
    operators: tuple[Any, ...]  # and of its operator
    credit: Float[Array, " members"]
    lineage: Lineage
    archive: Archive | None
    asked: UInt32[Array, " memory"] | None = None  # fingerprints of the latest candidates
    region: Region | None = None  # in a run that is steered

    def as_seen(self, rows: Population) -> Population:
        """Returns the rows as its selections see them: infeasible outside the region."""
        return rows if self.region is None else self.region.applied(rows)


@pytree
class Ensemble(Algorithm):
    """Build one with `ensemble`, which explains the fields. The first selection is the answer."""

    name: str = static()
    population: int | None = static()
    batch: float = static()
    credit: CreditRule = static()
    allocation: Allocation
    selections: tuple[Selection, ...]
    members: tuple[BoundMember, ...]
    shares: tuple[float, ...] | None
    floor: float
    smoothing: float
    mutation_eta: float
    mutation_rate: float = static()
    archive: int = static()
    scouts_to_add: float = static()  # their share, until it is known whether there are constraints
    generation_size: int | None = static()
    sample_size: int | None = static()
    distinct: bool = static()
    kinds: Kinds = static(default=())
    thin: Callable[[Population, int], Population] = static(default=spread)  # with an archive
    is_steerable: bool = static(default=False)  # only `auto`'s selections are tested for it

    @property
    def operators(self) -> list[Operator]:
        return [member.operator for member in self.members]

    @property
    def member_names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)

    @property
    def needs_common_scale(self) -> bool:
        return any(selection.needs_common_scale for selection in self.selections)

    @property
    def needs_gradients(self) -> bool:
        return any(op.needs_gradients or op.training_cost for op in self.operators)

    @property
    def needs_limits(self) -> bool:
        return True  # its rows carry them to the result, if no part reads them

    @property
    def needs_distinct(self) -> bool:
        return self.distinct

    @property
    def takes_late_rows(self) -> bool:
        return True

    def adapted(self, traits: Traits) -> "Ensemble":
        kinds = tuple(block for block in traits.kinds if not block.masked)
        size = self.population or (traits.population if self.sample_size else None)
        fitted = self.for_problem(traits.constrained)
        return dataclasses.replace(fitted, population=size, kinds=kinds, scouts_to_add=0.0)

    def for_problem(self, constrained: bool) -> "Ensemble":
        if not constrained:
            return self
        answer, *others = self.selections
        selections, members = (answer, *(s.for_constraints() for s in others)), self.members
        if self.scouts_to_add:
            # Scouts earn no credit until they have crossed, so their slots are set aside.
            index, share = len(selections), self.scouts_to_add
            members += (BoundMember("scouts", index, Tournament(), SBX(), 1.0, set_aside=share),)
            selections += (Unconstrained(Pareto()),)
        return dataclasses.replace(self, selections=selections, members=members, scouts_to_add=0.0)

    def workspace(self, population: int, variables: int) -> int:
        archive = 3 * self.archive * population * variables
        return archive + sum(selection.workspace(population) for selection in self.selections)

    def slots(self, population: int) -> int:
        return self.offspring_count(population) + sum(self.training_costs)

    def first_size(self, population: int, starts: int, evaluations: int | None) -> int:
        if self.sample_size is None:
            return super().first_size(population, starts, evaluations)
        least = max(self.sample_size, starts)
        if evaluations is None:
            return least
        if evaluations < least:
            return max(evaluations, starts, 1)
        return least + (evaluations - least) % self.slots(population)

    @property
    def pads_first_sample(self) -> bool:
        return self.sample_size is not None

    def first_sample(
        self, key: PRNGKeyArray, count: int, variables: int, used: Int[Array, ""] | None = None
    ) -> Float[Array, "count d"]:
        """Returns uniform rows, or with a `sample_size` a Latin hypercube in the `used` first."""
        if self.sample_size is None:
            return super().first_sample(key, count, variables)
        order_key, place_key = random.split(key)
        tickets, strata = random.bits(order_key, (count, variables)), max(count, 1)
        if used is not None:
            tickets = jnp.where(jnp.arange(count)[:, None] < used, tickets, np.uint32(2**32 - 1))
        stratum = jnp.argsort(tickets, axis=0)
        # A compiler multiplies by a constant's inverse, and both forms must round alike.
        width = 1 / (strata if used is None else jnp.maximum(used, 1).astype(float))
        return (stratum + random.uniform(place_key, (count, variables))) * width

    def init(self, key: PRNGKeyArray, first: Population) -> EnsembleState:
        if self.population and len(first) < self.population:
            first = first.cycled(self.population)
        populations, archive = self._populations_of(first)
        states = [(member, populations[member.selection_index]) for member in self.members]
        slots = self.offspring_count(len(first))
        nobody = jnp.zeros(slots, jnp.int32)
        return EnsembleState(
            generation=jnp.int32(0),
            populations=populations,
            matings=tuple(member.mating.init(state) for member, state in states),
            operators=tuple(m.operator.init(state, m.width(slots)) for m, state in states),
            credit=jnp.zeros(len(self.members)),
            lineage=Lineage(nobody, nobody, jnp.zeros(slots, bool)),
            archive=archive,
            asked=first_memory(first.x, slots) if self.distinct else None,
        )

    def fast_forward(self, state: EnsembleState, generations: Int[Array, ""]) -> EnsembleState:
        evaluations = generations * len(state.lineage.member)
        state = self._map_memories(state, lambda op, memory: op.fast_forward(memory, evaluations))
        return state._replace(generation=state.generation + generations)

    def ask(
        self, key: PRNGKeyArray, state: EnsembleState
    ) -> tuple[Float[Array, "slots d"], EnsembleState]:
        x, _, state = self._breed(key, state, None)
        return x, state

    def ask_with_gradients(
        self, key: PRNGKeyArray, state: EnsembleState, oracle: Oracle
    ) -> tuple[Float[Array, "slots d"], Bool[Array, " slots"], EnsembleState]:
        if any(self.training_costs):
            train_key, key = random.split(key)
            state = self.train(train_key, state, oracle)
        return self._breed(key, state, oracle)

    def tell(
        self, key: PRNGKeyArray, state: EnsembleState, offspring: Population
    ) -> tuple[EnsembleState, Float[Array, " members"]]:
        return self._learn(key, state, offspring, None)

    def tell_late(
        self,
        key: PRNGKeyArray,
        state: EnsembleState,
        rows: Population,
        real: Bool[Array, " slots"],
        bred_by: Int[Array, " slots"],
    ) -> tuple[EnsembleState, Float[Array, " members"]]:
        # The members earn credit as usual. The parents may be gone, so none is named.
        lineage = Lineage(bred_by, jnp.zeros_like(bred_by), jnp.zeros_like(real))
        return self._learn(key, state._replace(lineage=lineage), rows, real)

    def beside(self, awaited: Awaited) -> "Ensemble":
        members = (
            dataclasses.replace(m, operator=m.operator.beside(awaited)) for m in self.members
        )
        return dataclasses.replace(self, members=tuple(members))

    def bred_by(self, state: EnsembleState) -> Int[Array, " slots"]:
        return state.lineage.member

    def steer(self, state: EnsembleState, region: Region) -> EnsembleState:
        pairs = zip(self.selections, state.populations, strict=True)
        populations = tuple(s.revalued(held, region.applied, jnp.bool(True)) for s, held in pairs)
        operators = tuple(
            member.operator.steer(memory, populations[member.selection_index], region)
            for member, memory in zip(self.members, state.operators, strict=True)
        )
        return state._replace(populations=populations, operators=operators, region=region)

    def answer(self, state: EnsembleState) -> Population:
        if state.archive is None:
            return self.selections[0].answer(state.populations[0])
        return self.thin(self.pool(state), len(state.populations[0].population))

    def trained_model(self, state: EnsembleState) -> tuple[Array, Array] | None:
        pairs = zip(self.operators, state.operators, strict=True)
        return next(filter(None, (op.trained_model(memory) for op, memory in pairs)), None)

    # For wrappers: sizes and costs.

    def offspring_count(self, population: int) -> int:
        """Returns the children of a generation: its `slots`, less those that pay for training."""
        usual = max(int(population * self.batch), min(len(self.members), population))
        return self.generation_size or usual

    @property
    def training_costs(self) -> list[int]:
        return [operator.training_cost for operator in self.operators]

    def spent_shares(self, children: Array, offspring_count: int) -> Float[Array, " members"]:
        """Returns each member's share of a generation's cost: its `children` and its training."""
        costs = np.array(self.training_costs)
        return (children + costs) / (offspring_count + int(costs.sum()))

    # For wrappers: reading a state.

    def pool(self, state: EnsembleState) -> Population:
        """Returns all rows that could be in the answer."""
        pairs = zip(self.selections, state.populations, strict=True)
        rows = [held.population for selection, held in pairs if selection.keeps_violations]
        archived = [] if state.archive is None else [state.as_seen(state.archive.rows)]
        return functools.reduce(Population.join, rows + archived)

    def model_points(self, state: EnsembleState, turn: Int[Array, " k"]) -> Array | None:
        """Returns points of the first operator's model of the Pareto set, if any has one."""
        pairs = zip(self.operators, state.operators, strict=True)
        offers = (operator.model_points(memory, turn) for operator, memory in pairs)
        return next((points for points in offers if points is not None), None)

    # For wrappers: changing a state.

    def train(self, key: PRNGKeyArray, state: EnsembleState, oracle: Oracle) -> EnsembleState:
        """Lets each operator that has a `training_cost` spend it on gradients."""
        return self._map_memories(
            state, lambda op, memory: op.train(key, memory, oracle) if op.training_cost else memory
        )

    def under_noise(self, state: EnsembleState, news: NoiseNews) -> EnsembleState:
        """Tells the operators what repeated draws have shown."""
        return self._map_memories(state, lambda op, memory: op.under_noise(memory, news))

    def restarted(self, state: EnsembleState, rows: Population) -> EnsembleState:
        """Starts all populations anew from N rows. The members keep what they have learnt."""
        populations, archive = self._populations_of(state.as_seen(rows))
        return state._replace(populations=populations, archive=archive)

    def _map_memories(
        self, state: EnsembleState, change: Callable[[Operator, Any], Any]
    ) -> EnsembleState:
        return state._replace(operators=tuple(map(change, self.operators, state.operators)))

    def _populations_of(self, rows: Population) -> tuple[tuple[Any, ...], Archive | None]:
        archive = Archive.empty(rows, self.archive * len(rows)) if self.archive else None
        return tuple(selection.init(rows) for selection in self.selections), archive

    def _breed(
        self, key: PRNGKeyArray, state: EnsembleState, oracle: Oracle | None
    ) -> tuple[Float[Array, "slots d"], Bool[Array, " slots"], EnsembleState]:
        """Divides the slots, lets the members breed, and mutates their children."""
        members, slots = self.members, len(state.lineage.member)
        claims = Claims(
            members, state.operators, state.credit, self.floor, self.shares, state.generation
        )
        counts = self.allocation.counts(claims, slots)
        earlier = np.tri(len(members), k=-1, dtype=np.int32)
        starts = jnp.sum(earlier * counts, axis=1, dtype=jnp.int32)
        mutation_key, coin_key, *keys = random.split(key, 2 + len(members))
        shared = draw_shared_parents(members, keys, state.matings, state.populations, slots)
        with_family = bool(self.kinds) and not all(op.knows_kinds for op in self.operators)
        bred = [
            member.breed(
                keys[index],
                state.matings[index],
                state.operators[index],
                state.populations[member.selection_index],
                starts[index],
                counts[index],
                slots,
                oracle,
                shared[index],
                with_family,
            )
            for index, member in enumerate(members)
        ]
        batches, memories = zip(*bred, strict=True)
        children, owner = lay_out(members, batches, starts, slots)

        x = jnp.clip(children.x, 0, 1)
        mutant = polynomial_mutation(mutation_key, x, self.mutation_eta, self.mutation_rate)
        x = where_rows(random.chance(coin_key, children.mutation, (slots,)), mutant, x)
        _, _, kinds_key, repeats_key = random.split(mutation_key, 4)
        if children.family:
            x = vary_kinds(kinds_key, self.kinds, x, *children.family)
        else:
            x = snap(self.kinds, x)
        asked = state.asked
        if asked is not None:
            held = jnp.concatenate([selected.population.x for selected in state.populations])
            x, asked = without_repeats(repeats_key, x, children.real, held, asked, self.kinds)
        lineage = Lineage(owner, children.origin, children.local)
        return x, children.real, state._replace(operators=memories, lineage=lineage, asked=asked)

    def _learn(
        self,
        key: PRNGKeyArray,
        state: EnsembleState,
        offspring: Population,
        late: Bool[Array, " slots"] | None,
    ) -> tuple[EnsembleState, Float[Array, " members"]]:
        """Lets every population select from all offspring, then pays the members (Algorithm 3).

        Args:
            late: If the rows are not in the slots in which they were bred, which of them are real.
        """
        offspring = state.as_seen(offspring)
        populations, outcomes = self._select(key, state, offspring)
        survived = outcomes[0].accepted
        measured = next((outcome for outcome in outcomes if outcome.gain is not None), None)
        gain: Any = measured.gain if measured else survived.astype(float)
        relative: Any = measured.relative_gain if measured else gain
        owned = state.lineage.member == jnp.arange(len(self.members))[:, None]

        def feedback(mine: Bool[Array, " slots"]) -> Feedback:
            parent = state.lineage.parent
            return Feedback(state.generation, mine, parent, offspring, gain, relative, survived)

        matings, operators = [], []
        for index, member in enumerate(self.members):
            mine, memory = owned[index], state.operators[index]
            in_slots = mine if late is None else jnp.zeros_like(mine)
            news = populations[member.selection_index], member.aligned(feedback(in_slots))
            matings.append(member.mating.learn(state.matings[index], *news))
            if late is None:
                operators.append(member.operator.learn(memory, *news))
            else:
                rows = LateRows(offspring, late, mine, gain)
                operators.append(member.operator.learn_late(memory, *news, rows))
        earned, kept = self.allocation.earnings(
            lambda mine: self.credit(feedback(mine)), owned, self.smoothing
        )
        earned = jnp.nan_to_num(jnp.maximum(earned, 0), posinf=0)
        archive = state.archive
        if archive is not None:
            worthy = functools.reduce(jnp.logical_or, (outcome.worthy for outcome in outcomes))
            archive = archive.add(offspring, worthy & offspring.feasible)
        following = state._replace(
            generation=state.generation + 1,
            populations=populations,
            matings=tuple(matings),
            operators=tuple(operators),
            credit=kept * state.credit + (1 - kept) * earned,
            archive=archive,
        )
        return following, self.spent_shares(owned.sum(axis=1, dtype=float), len(offspring))

    def _select(
        self, key: PRNGKeyArray, state: EnsembleState, offspring: Population
    ) -> tuple[tuple[Any, ...], tuple[Outcome, ...]]:
        lineage, updates = state.lineage, []
        bred_in = jnp.array([member.selection_index for member in self.members])[lineage.member]
        keys = random.split(key, len(self.selections))
        for index, selection in enumerate(self.selections):
            origin = jnp.where((bred_in == index) & lineage.local, lineage.parent, -1)
            updates.append(
                selection.update(keys[index], state.populations[index], offspring, origin)
            )
        populations, outcomes = zip(*updates, strict=True)
        return populations, outcomes
