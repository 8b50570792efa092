"""The operators for each kind of variable, against list operations and expected frequencies."""

import itertools

import jax
import numpy as np
import pytest

from efjax.kinds import Block, from_steps, snap, to_steps
from efjax.operators import orderings
from efjax.operators.categorical import Changes, _sums_by_cell
from efjax.operators.discrete import vary_kinds
from efjax.operators.variation import polynomial_mutation

KEY, ROWS = jax.random.key(0), 4_000
vary = jax.jit(vary_kinds, static_argnums=1)


def bred(block, child, parent, mate, own=False):
    """The indices of many children of one family. Real variables fill the row up to 100."""
    family = np.full((3, ROWS, 100), 0.5, np.float32)
    for rows, index in zip(family, (child, parent, mate), strict=True):
        rows[:, block.columns] = block.to_unit(np.asarray(index, float))
    x = np.asarray(vary(KEY, (block,), *family, np.full(ROWS, own)))
    assert (x[:, block.stop :] == 0.5).all()
    index = block.to_index(x[:, block.columns])
    np.testing.assert_allclose(block.to_unit(index), x[:, block.columns], rtol=1e-6)
    return index.astype(int)


def test_moves_on_orderings_are_those_on_lists():
    kept, other = [3, 0, 5, 1, 4, 2], [2, 5, 3, 4, 0, 1]
    pairs = np.array(list(itertools.product(range(6), repeat=2)), np.int32)
    rows, others = (np.tile(np.int32(order), (len(pairs), 1)) for order in (kept, other))

    @jax.jit
    def all_moves(rows, others, a, b):
        moves = orderings.inversion, orderings.insertion, orderings.swap
        return *(move(rows, a, b) for move in moves), orderings.order_crossover(rows, others, a, b)

    found = np.stack(all_moves(rows, others, pairs[:, :1], pairs[:, 1:]), axis=1).tolist()
    for (a, b), children in zip(pairs, found, strict=True):
        low, high = min(a, b), max(a, b) + 1
        inserted, swapped = list(kept), list(kept)
        inserted.insert(b, inserted.pop(a))
        swapped[a], swapped[b] = kept[b], kept[a]
        rest = [item for item in other if item not in kept[low:high]]
        inverted = kept[:low] + kept[low:high][::-1] + kept[high:]
        assert children == [inverted, inserted, swapped, rest[:low] + kept[low:high] + rest[low:]]


def test_a_choice_comes_from_a_parent_and_never_from_between_them():
    counts = np.bincount(bred(Block("choice", 0, 10, 9), 4, 0, 8).ravel()) / (10 * ROWS)
    np.testing.assert_allclose(counts[[0, 8]], 0.495, atol=0.01)
    np.testing.assert_allclose(counts[1:8], 0.01 / 8, atol=6e-4)


def test_bits_that_the_operator_left_alone_only_mutate():
    flipped = bred(Block("binary", 0, 10, 2), [1] + 9 * [0], 0, 1).mean(axis=0)
    np.testing.assert_allclose(flipped[0], 0.5, atol=0.03)
    np.testing.assert_allclose(flipped[1:], 0.01, atol=0.005)


@pytest.mark.parametrize("least", [0, 1])
def test_an_integer_takes_small_steps_on_average_and_mutates_to_a_near_value(least):
    block = Block("integer", 0, 10, 40, least)
    np.testing.assert_allclose(bred(block, 20.2, 20, 20).mean(), 20.2, atol=0.03)
    for start in (0, 20, 39):
        steps = np.abs(bred(block, start, start, start) - start)
        np.testing.assert_allclose((steps > 0).mean(), 0.01, atol=0.003)
        assert (steps == 1).sum() > 0.4 * (steps > 0).sum()


def test_a_permutation_keeps_most_neighbours_of_its_parents():
    random = np.random.default_rng(0)
    parent, mate = random.permutation(100), random.permutation(100)
    block = Block("permutation", 0, 100, 100)
    assert (np.sort(bred(block, (parent + mate) / 2, parent, mate)) == np.arange(100)).all()
    children = bred(block, parent, parent, parent)
    gaps = np.abs(np.diff(np.argsort(parent)[children]))
    assert (children != parent).any(axis=1).all()
    assert (gaps != 1).sum(axis=1).max() <= 4
    assert (bred(block, mate, parent, parent, own=True) == mate).all()


@pytest.mark.parametrize("start", [0.0, 1000.0])
def test_an_unbounded_variable_mutates_by_its_scale_or_its_distance(start):
    parent = np.full((ROWS, 4), from_steps(np.float32(start)))
    kinds, own = (Block("unbounded", 0, 4),), np.zeros(ROWS, bool)
    mutant = jax.jit(polynomial_mutation)(KEY, parent)
    steps = to_steps(np.asarray(vary(KEY, kinds, mutant, parent, parent, own))) - to_steps(parent)
    assert 0.05 < np.median(np.abs(steps[mutant != parent])) / (1 + start) < 1
    assert np.abs(steps).max() < 5 * (1 + start)
    near = from_steps(to_steps(parent) + 2)
    np.testing.assert_array_equal(vary(KEY, kinds, near, parent, parent, own), near)


def test_snapping_ranks_a_malformed_ordering_and_keeps_a_sound_one():
    block = Block("permutation", 0, 4, 4)
    for items, ranks in [([2, 0, 3, 1], [2, 0, 3, 1]), ([3, 0, 3, 0], [2, 0, 3, 1])]:
        snapped = jax.jit(snap, static_argnums=0)((block,), block.to_unit(np.float32([items])))
        assert block.to_index(snapped).tolist() == [ranks]


def test_a_change_gives_one_of_its_variables_any_other_value():
    kinds = Block("choice", 1, 2, 5), Block("integer", 3, 4, 9)
    x = np.full((ROWS, 4), 0.5, np.float32)
    changed = np.asarray(Changes.draw(KEY, kinds, x, 1).applied(x, np.ones((1, ROWS), bool)))
    assert ((changed != x).sum(axis=1) == 1).all()
    options, integers = (np.bincount(b.to_index(changed[:, b.start]).astype(int)) for b in kinds)
    np.testing.assert_allclose(options / ROWS, np.array([1, 1, 4, 1, 1]) / 8, atol=0.025)
    expected = np.array([1, 1, 1, 5, 16, 5, 1, 1, 1]) / 32
    np.testing.assert_allclose(integers / ROWS, expected, atol=0.025)


def test_sums_in_fixed_point_are_as_good_as_float_sums():
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(6, 50, 3)) * [1e-20, 1e20, 0]).astype(np.float32)
    cells, expected = rng.integers(7, size=(6, 50)), np.zeros((7, 3))
    np.add.at(expected, cells, values)
    found = jax.jit(_sums_by_cell, static_argnums=2)(values, cells, 7)
    np.testing.assert_allclose(
        found / np.array([1e-20, 1e20, 1]), expected / [1e-20, 1e20, 1], atol=1e-4
    )
