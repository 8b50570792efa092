"""What a model is told of results that recur."""

import numpy as np

from efjax.operators import plateaus

KNOWN = np.array([True, True, True, True, False])


def test_only_a_least_value_that_recurs_is_a_floor():
    values = np.array([[1.0, 1, 1, 4, 0], [2, 2, 3, 5, 2]])
    assert plateaus.floors(values, KNOWN).ravel().tolist() == [1, -np.inf]


def test_a_candidate_pays_for_the_recurrences_of_its_nearest_result():
    points = np.array([[0.0], [1], [2], [5], [7]])
    results = np.array([[0, 1], [0, 1], [0.01, 1], [0, 0.5], [0, 0.5]])
    handicaps = plateaus.handicaps(np.array([[1.2], [4], [7]]), points, results, KNOWN)
    np.testing.assert_allclose(handicaps, np.array([2, 0, 0]) * plateaus.HANDICAP)
