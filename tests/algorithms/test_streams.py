"""`auto`'s random stream belongs to its revision, and no algorithm's depends on a GPU's whims.

After a change that is meant to alter the stream, raise `Auto.revision`, and add its values with

    PYTHONPATH=tests python tests/algorithms/test_streams.py
"""

import functools
import json
import pathlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core
from lineups import LINEUPS, N, drive

import efjax
from efjax.algorithms import REGISTRY
from efjax.framework import Traits
from efjax.kinds import Block

GOLDEN = pathlib.Path(__file__).with_name("streams.json")
REVISION = str(efjax.auto().revision)
GENERATIONS = {"short": 3}  # a fitted model magnifies rounding soonest


def traced_run(algorithm, traits, generations):
    def run(key):
        return drive(algorithm, traits, key, generations)[1][0]

    return jax.jit(run).trace(jax.random.key(0))


@functools.cache
def lineup(name):
    algorithm = efjax.auto(gradients=name == "gradients").adapted(LINEUPS[name])
    return algorithm, traced_run(algorithm, LINEUPS[name], GENERATIONS.get(name, 12))


def stream(name):
    """The members, the numbers that they were built with, and a sum of each generation's rows."""
    algorithm, run = lineup(name)
    x = np.asarray(run.lower().compile()(jax.random.key(0)), float) - 0.5
    weights = np.sin(1 + np.arange(x[0].size)).reshape(x[0].shape)
    numbers = sorted({float(leaf) for leaf in jax.tree.leaves(algorithm)} - {np.inf})
    sums = (x * weights).sum(axis=(1, 2)) / np.linalg.norm(x[0])
    return {"members": list(algorithm.member_names), "numbers": numbers, "sums": sums.tolist()}


@pytest.mark.parametrize("name", LINEUPS)
def test_the_stream_changes_only_with_the_revision(name):
    golden = json.loads(GOLDEN.read_text())
    assert REVISION in golden, __doc__
    found, expected = stream(name), golden[REVISION][name]
    assert found["members"] == expected["members"], __doc__
    np.testing.assert_allclose(found["numbers"], expected["numbers"], 1e-5, err_msg=__doc__)
    np.testing.assert_allclose(found["sums"], expected["sums"], atol=2e-3, err_msg=__doc__)


def unordered_scatters(jaxpr):
    """Scatters whose result depends on the order in which repeated indices are applied."""
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if name.startswith("scatter") and not equation.params["unique_indices"]:
            floats = jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)
            if name == "scatter" or (floats and name not in ("scatter-min", "scatter-max")):
                yield str(equation)
        for inner in core.jaxprs_in_params(equation.params):
            yield from unordered_scatters(inner)


def test_the_search_for_unordered_scatters_finds_both_kinds():
    def loop(x, rows):
        return jax.lax.fori_loop(0, 2, lambda _, x: x.at[rows].add(1.0).at[rows].set(x[:2]), x)

    assert (
        len(list(unordered_scatters(jax.make_jaxpr(loop)(jnp.ones(3), jnp.ones(2, int)).jaxpr)))
        == 2
    )


@pytest.mark.parametrize("name", LINEUPS)
def test_no_lineup_of_auto_scatters_in_an_open_order(name):
    assert not list(unordered_scatters(lineup(name)[1].jaxpr.jaxpr))


KINDS = Block("choice", 0, 2, 3), Block("integer", 2, 3, 9), Block("unbounded", 3, 4)
OTHERS = {name: (REGISTRY[name], {}) for name in sorted(REGISTRY)} | {
    "ef_pd": (REGISTRY["ef_pd"], {"faithful": True}),
    "ef_plus": (REGISTRY["ef_plus"], {"gradients": True}),
}


@pytest.mark.parametrize("name", OTHERS)
def test_no_algorithm_scatters_in_an_open_order(name):
    """With three objectives, constraints and mixed variables, and up to the answer."""
    (factory, settings), traits = OTHERS[name], Traits(5, 3, N, KINDS, 2, evaluations=200)
    algorithm = factory(N, **settings).adapted(traits)
    run = jax.make_jaxpr(lambda key: algorithm.answer(drive(algorithm, traits, key, 1)[0]))
    assert not list(unordered_scatters(run(jax.random.key(0)).jaxpr))


if __name__ == "__main__":
    golden = json.loads(GOLDEN.read_text()) if GOLDEN.exists() else {}
    if REVISION in golden:
        raise SystemExit(f"Revision {REVISION} has its values. Raise `Auto.revision` first.")
    entries = {name: stream(name) for name in LINEUPS}
    golden[REVISION] = json.loads(json.dumps(entries), parse_float=lambda x: round(float(x), 7))
    GOLDEN.write_text(json.dumps(golden, indent=1) + "\n")
