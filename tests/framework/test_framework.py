"""Credit, allocation, potentiality, and EF-PD as a whole against the one-at-a-time reference."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial import KDTree

import efjax
from efjax.framework import Neighbourhood, Promising, Reserve, allocation
from efjax.framework.breeding import LONG_ROW, Offspring, lay_out
from efjax.framework.potentiality import tournament_order, update_potentiality
from efjax.operators import SBX, Climbers, Feedback
from efjax.selection import Decomposition, Pareto
from tests import reference

ZDT1 = efjax.problems.get("zdt1", variables=6)


def test_two_members_get_the_counts_of_equation_8():
    allocate = jax.jit(lambda earned: allocation.allocate(allocation.normalize_credit(earned), 50))
    for earned in [(0, 0), (1, 0), (0, 1), (1, 1e-9), *np.random.default_rng(0).random((200, 2))]:
        by_de = reference.de_count(*earned, 50)
        assert allocate(jnp.array(earned, float)).tolist() == [50 - by_de, by_de]


def with_ceilings(*ceilings):
    members = [efjax.Member(str(i), Pareto(), SBX(), ceiling=c) for i, c in enumerate(ceilings)]
    return efjax.ensemble(members).members


@pytest.mark.parametrize("variables", [LONG_ROW - 1, LONG_ROW])  # one for each kernel
@pytest.mark.parametrize("ceilings", [(None, None, None), (0.6, 0.4, 1.0), (0.6, 0.4, None)])
def test_each_slot_keeps_its_owners_child(variables, ceilings):
    """A member with a ceiling gives its first children, and one without those at its slots."""
    members, counts = (
        with_ceilings(*ceilings),
        np.array([(3, 2, 5), (0, 0, 10), (6, 4, 0), (6, 0, 4)]),
    )
    rows = [100 * index + jnp.arange(member.width(10)) for index, member in enumerate(members)]
    batches = [Offspring(a[:, None] + jnp.zeros(variables), a, a > 9, a * 1.0, a > 5) for a in rows]
    starts = counts.cumsum(axis=1) - counts
    children, owners = jax.jit(jax.vmap(lambda s: lay_out(members, batches, s, 10)))(starts)
    for case, owner in enumerate(np.repeat(np.arange(3), count) for count in counts):
        skipped = starts[case] * [ceiling is not None for ceiling in ceilings]
        expected = 100 * owner + np.arange(10) - skipped[owner]
        np.testing.assert_array_equal(owners[case], owner)
        np.testing.assert_array_equal(children.x[case, :, 1], expected)  # by one kernel
        np.testing.assert_array_equal(children.origin[case], expected)  # and by the other


def test_any_members_get_their_floor_and_all_slots():
    shares = np.random.default_rng(0).dirichlet([0.2] * 5, 500)
    counts = np.asarray(jax.vmap(lambda own: allocation.allocate(own, 100, 4))(shares))
    assert (counts.sum(axis=1) == 100).all()
    assert counts.min() == 4
    assert (np.take_along_axis(counts, shares.argmax(axis=1)[:, None], 1)[:, 0] >= 20).all()


def test_members_that_share_a_mating_get_parents_of_their_own():
    home, mating = Decomposition(), Promising()
    members = [
        efjax.Member("first", home, lambda key, x: x, mating, mutation=0),
        efjax.Member("third", home, lambda key, x, a, b: b, mating, mutation=0),
        efjax.Member("first again", home, lambda key, x: x, mating, mutation=0),
    ]
    search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.ensemble(members, 90))
    first = search.ask()
    search.tell(first)
    copies = (search.ask()[:, None] == first).all(axis=2)
    assert (copies.sum(axis=1) == 1).all()
    one, two, three = copies.argmax(axis=1).reshape(3, 30)
    assert np.mean([one == two, one == three]) < 0.2


def test_credit_rules_see_only_the_members_own_children():
    gain, mine = jnp.array([4.0, 0, 2, 9]), jnp.array([True, True, True, False])
    feedback = Feedback(0, mine, None, None, gain, gain / 10, None)
    assert allocation.average_improvement(feedback) == 2
    assert allocation.improvement_rate(feedback) == pytest.approx(0.2)
    assert allocation.extreme_improvement(feedback) == 4


def test_potentiality_is_equation_9():
    found = update_potentiality(jnp.array([0.5, 0.5]), jnp.array([True, False]))
    np.testing.assert_allclose(found, [1, 0.475])


def test_tournaments_name_each_subproblem_once_and_the_promising_first():
    scores = jnp.linspace(0, 1, 200).at[7].set(jnp.inf)
    order = np.asarray(tournament_order(jax.random.key(0), scores, 200))
    assert sorted(order) == list(range(200))
    assert order[0] == 7
    assert order[1:21].mean() > 160


def test_ef_pd_is_as_good_as_the_reference():
    def objective(x):
        g = 1 + 9 * x[1:].mean()
        return np.array([x[0], g * (1 - np.sqrt(x[0] / g))])

    front = ZDT1.pareto_front()
    theirs = [
        KDTree(reference.ef_pd(objective, 6, 30, 2400, s)).query(front)[0].mean() for s in range(7)
    ]
    ours = efjax.minimize(ZDT1, efjax.ef_pd(30), evaluations=2400, seeds=15).igd(front)
    assert np.median(ours) == pytest.approx(np.median(theirs), rel=0.1)


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_a_fixed_share_is_kept(share):
    result = efjax.minimize(ZDT1, efjax.ef_pd(30, de_share=share), evaluations=300)
    np.testing.assert_allclose(result.history.shares[..., 1], share, atol=1e-6)


def test_a_useless_operator_falls_to_the_floor():
    def worst(key, parent):
        return jnp.ones_like(parent)

    members = [efjax.Member("sbx", Pareto(), SBX()), efjax.Member("worst", Decomposition(), worst)]
    algorithm = efjax.ensemble(members, 30, floor=0.1, smoothing=0.9)
    shares = efjax.minimize(ZDT1, algorithm, evaluations=900).history.shares[0]
    np.testing.assert_allclose(shares[0], 0.5)
    assert np.median(shares[:, 1]) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("operator", "mating"), [(Climbers(), None), (SBX(), Promising()), (SBX(), Neighbourhood())]
)
def test_parts_that_need_subproblems_say_so(operator, mating):
    with pytest.raises(TypeError, match="give its member a Decomposition"):
        efjax.minimize(ZDT1, efjax.ensemble([efjax.Member("a", Pareto(), operator, mating)]))


def reserving(*reserves):
    members = [efjax.Member(str(i), Pareto(), SBX(), reserve=r) for i, r in enumerate(reserves)]
    return efjax.ensemble(members)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: efjax.ef_pd(de_shar=0.2), "Did you mean 'de_share'"),
        (lambda: efjax.ef_pd(de_share=25), "from 0 to 1"),
        (lambda: efjax.ef_pd(credit="best"), "Choose from 'afi'"),
        (lambda: efjax.ef_pd(floor=0.6), "from 0 to 0.5"),
        (lambda: efjax.nsga2(1), "at least 2"),
        (lambda: efjax.ensemble([]), "one member or more"),
        (lambda: efjax.ensemble([efjax.Member("a", Pareto, SBX())]), "an instance of"),
        (lambda: reserving(None, 0.3), "Give it a `Reserve"),
        (lambda: reserving(None, Reserve(30)), "from 0 to 1"),
        (lambda: reserving(None, Reserve(0.3, stall=0)), "`stall` must be"),
        (lambda: reserving(Reserve(0.3)), "Let one compete"),
        (lambda: reserving(None, Reserve(0.5), Reserve(0.5)), "less than 1"),
        (lambda: efjax.minimize(ZDT1, efjax.nsga2), "call the factory"),
        (
            lambda: efjax.minimize(
                ZDT1, efjax.ensemble([efjax.Member("a", Pareto(), lambda k, x: x[0])])
            ),
            "one child for each row",
        ),
    ],
)
def test_mistakes_are_explained(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
