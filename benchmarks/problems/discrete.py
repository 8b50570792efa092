"""Discrete problems, each written once for NumPy and JAX rows alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Task(NamedTuple):
    kind: str  # "binary" or "permutation"
    size: int
    evaluations: int
    objective: Callable[..., Any]  # of rows and `data`
    constraints: Callable[..., Any] | None
    data: Any


def packed(x, data):
    return (x * 1.0) @ data["effects"].T


def overweight(x, data):
    return (x * 1.0) @ data["weights"].T - data["weights"].sum(axis=1) / 2


def tour_lengths(x, distances):
    following = x.__array_namespace__().roll(x, 1, axis=-1)
    return distances[x, following].sum(axis=-2)


def value_against_weight(items, evaluations):
    value, weight = np.random.default_rng(items).integers(10, 101, (2, items)).astype(float)
    effects = np.array([-value, weight])
    return Task("binary", items, evaluations, packed, None, {"effects": effects})


def two_knapsacks(items, evaluations):
    """Zitzler and Thiele's: two values, and two capacities of half the weights."""
    values, weights = np.random.default_rng(items).integers(10, 101, (2, 2, items)).astype(float)
    data = {"effects": -values, "weights": weights}
    return Task("binary", items, evaluations, packed, overweight, data)


def salesman(cities, evaluations):
    places = np.random.default_rng(cities).random((cities, 2, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    return Task("permutation", cities, evaluations, tour_lengths, None, distances)


TASKS = {
    "value against weight, 100": value_against_weight(100, 10_000),
    "value against weight, 500": value_against_weight(500, 25_000),
    "two knapsacks, 100": two_knapsacks(100, 10_000),
    "two knapsacks, 250": two_knapsacks(250, 25_000),
    "salesman, 30": salesman(30, 10_000),
    "salesman, 100": salesman(100, 25_000),
}
