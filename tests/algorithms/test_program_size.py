"""Users wait for every operation of `auto`'s program, so their number is held."""

import re

import jax
import jax.numpy as jnp
import pytest

import efjax


def objectives(x):
    return jnp.array([jnp.sum(x**2), jnp.sum((x - 2) ** 2)])


# 0.6 of the 8,400 and 11,900 of version 0.2.0.
@pytest.mark.parametrize(("constraints", "most"), [(None, 5_040), (lambda x: x[:1] - 1, 7_140)])
def test_the_readme_problem_lowers_to_few_operations(constraints, most):
    problem = efjax.Problem(objectives, jnp.full(5, -5.0), 5.0, constraints=constraints)
    runs = jax.jit(jax.vmap(lambda key: efjax.run(key, problem, evaluations=25_000).f))
    text = runs.lower(jax.random.split(jax.random.key(0), 30)).as_text()
    operations = len(re.findall(r'= "?(?:stablehlo|chlo|func|call)', text))
    assert most / 2 < operations <= most
