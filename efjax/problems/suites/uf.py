"""The UF suite of the CEC 2009 competition (Zhang, Zhou, Zhao, Suganthan, Liu and Tiwari).

The first m − 1 variables set the position on the front. Each later xⱼ is optimal on a curve over
that position, and its miss yⱼ adds a penalty to one objective, taken in turn.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from efjax.problems.suites import fronts
from efjax.problems.suites.benchmark import Benchmark, checked_size
from efjax.problems.suites.formulas import cos_pi, power, ripple, root, sin_pi

Variables = Float[Array, " d"]
Misses = Float[Array, " d-m+1"]
Objectives = Float[Array, " m"]


def uf1(x: Variables) -> Objectives:
    return jnp.stack([x[0], 1 - root(x[0])]) + _mean_penalty(_sine_miss(x) ** 2, 2)


def uf2(x: Variables) -> Objectives:
    t, j = x[0], np.arange(2, x.size + 1)
    amplitude = 0.3 * t**2 * cos_pi(24 * t + 4 * j / x.size) + 0.6 * t
    y = x[1:] - amplitude * sin_pi(6 * t + (j / x.size + j % 2 / 2))  # a cosine for odd j
    return jnp.stack([t, 1 - root(t)]) + _mean_penalty(y**2, 2)


def uf3(x: Variables) -> Objectives:
    y = x[1:] - power(x[0], np.linspace(0.5, 2, x.size - 1))
    return jnp.stack([x[0], 1 - root(x[0])]) + _product_penalty(y)


def uf4(x: Variables) -> Objectives:
    y = jnp.abs(_sine_miss(x))
    return jnp.stack([x[0], 1 - x[0] ** 2]) + _mean_penalty(y / (1 + jnp.exp(2 * y)), 2)


def uf5(x: Variables) -> Objectives:
    y, bump = _sine_miss(x), 0.15 * jnp.abs(sin_pi(20 * x[0]))
    return jnp.stack([x[0], 1 - x[0]]) + bump + _mean_penalty(2 * y**2 + ripple(4 * y), 2)


def uf6(x: Variables) -> Objectives:
    bump = jnp.maximum(0, 0.7 * sin_pi(4 * x[0]))
    return jnp.stack([x[0], 1 - x[0]]) + bump + _product_penalty(_sine_miss(x))


def uf7(x: Variables) -> Objectives:
    t = power(x[0], 0.2)
    return jnp.stack([t, 1 - t]) + _mean_penalty(_sine_miss(x) ** 2, 2)


def uf8(x: Variables) -> Objectives:
    return _on_sphere(x) + _mean_penalty(_spiral_miss(x) ** 2, 3)


def uf9(x: Variables) -> Objectives:
    t, s = x[0], x[1]
    bump = 0.55 * jnp.maximum(0, 1 - 4 * (2 * t - 1) ** 2)
    plane = jnp.stack([s * (t + bump), s * (1 - t + bump), 1 - s])
    return plane + _mean_penalty(_spiral_miss(x) ** 2, 3)


def uf10(x: Variables) -> Objectives:
    y = _spiral_miss(x)
    return _on_sphere(x) + _mean_penalty(4 * y**2 + ripple(8 * y), 3)


def _sine_miss(x: Variables) -> Misses:
    return x[1:] - sin_pi(6 * x[0] + np.arange(2, x.size + 1) / x.size)


def _spiral_miss(x: Variables) -> Misses:
    return x[2:] - 2 * x[1] * sin_pi(2 * x[0] + np.arange(3, x.size + 1) / x.size)


def _on_sphere(x: Variables) -> Objectives:
    cos, sin = cos_pi(x[:2] / 2), sin_pi(x[:2] / 2)
    return jnp.stack([cos[0] * cos[1], cos[0] * sin[1], sin[0]])


def _deal(terms: Misses, objectives: int) -> list[Array]:
    """The terms of each objective. They start at j = m, which belongs to the last."""
    return [terms[(index + 1) % objectives :: objectives] for index in range(objectives)]


def _mean_penalty(terms: Misses, objectives: int) -> Objectives:
    return jnp.stack([2 * jnp.mean(members) for members in _deal(terms, objectives)])


def _product_penalty(y: Misses) -> Objectives:
    waves = cos_pi(y * (20 / np.sqrt(np.arange(2, y.size + 2))))
    products = jnp.stack(
        [4 * (1 - jnp.prod(members)) / members.size for members in _deal(waves, 2)]
    )
    return products + _mean_penalty(4 * y**2, 2)


_PROBLEMS = {f.__name__: f for f in (uf1, uf2, uf3, uf4, uf5, uf6, uf7, uf8, uf9, uf10)}
NAMES = tuple(_PROBLEMS)


def build(name: str, variables: int = 30) -> Benchmark:
    objectives = 3 if name in ("uf8", "uf9", "uf10") else 2
    variables = checked_size(name, "variables", variables, minimum=2 * objectives - 1)
    reach = 2 if name == "uf4" or objectives == 3 else 1
    lower, upper = np.zeros(variables), np.ones(variables)
    if name != "uf3":
        lower[objectives - 1 :], upper[objectives - 1 :] = -reach, reach
    return Benchmark(
        _PROBLEMS[name],
        lower,
        upper,
        name=name,
        population=300 if objectives == 2 else 600,
        evaluations=300_000,
        front=functools.partial(_front, name),
    )


def _front(name: str, points: int) -> fronts.Front:
    match name:
        case "uf1" | "uf2" | "uf3":
            return fronts.graph(lambda f1: 1 - np.sqrt(f1), points)
        case "uf4":
            return fronts.graph(lambda f1: 1 - f1**2, points)
        case "uf5":
            steps = np.linspace(0, 20, min(points, 21)).round()
            return np.column_stack([steps, 20 - steps]) / 20
        case "uf6":
            return fronts.graph(lambda f1: np.where(sin_pi(4 * f1) > 0, np.inf, 1 - f1), points)
        case "uf7":
            return fronts.simplex(2, points)
        case "uf9":
            f = fronts.simplex(3, 2 * points - 3)  # half of it lies under the bump
            return f[(f[:, 0] >= 3 * f[:, 1]) | (f[:, 1] >= 3 * f[:, 0])]
        case _:
            return fronts.sphere(3, points)
