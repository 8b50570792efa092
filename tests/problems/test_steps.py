"""Variables on a grid."""

import jax
import numpy as np
import pandas as pd
import pytest
from runs import N

import efjax

SPACE = {"drop": efjax.Real(0.1, 0.75, step=0.1), "width": efjax.Integer(32, 130, step=32)}
DROPS, WIDTHS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7], [32, 64, 96, 128]


def trade_off(x):
    return [x["drop"] * x["width"], -x["drop"] * x["width"]]


def test_an_objective_and_a_frame_get_exactly_the_grid(tmp_path):
    seen = []

    def objective(x):
        seen.append((x["drop"], x["width"]))
        return trade_off(x)

    def solve(space):
        problem = efjax.Problem.from_numpy(objective, space=space, objectives=2)
        return efjax.minimize(problem, efjax.nsga2(N), checkpoint=tmp_path / "run.ckpt")

    result = solve(SPACE)
    frame = result.to_frame()
    assert result.bounds["width"].tolist() == [[32, 128]]
    assert sorted(seen) == [(drop, width) for drop in DROPS for width in WIDTHS]
    assert {type(width) for _, width in seen} == {int}
    np.testing.assert_array_equal(frame["drop"] * frame["width"], frame["f1"])
    with pytest.raises(efjax.FileFormatError, match="space"):
        solve(SPACE | {"width": efjax.Integer(64, 160, step=32)})


def test_jax_gets_the_grid_too():
    problem = efjax.Problem(trade_off, space=SPACE)
    x = jax.jit(problem.space.decode)(np.linspace([0, 0], [1, 1], 50, dtype=np.float32))
    np.testing.assert_allclose(np.unique(x["drop"]), DROPS, rtol=1e-6)
    assert np.unique(x["width"]).tolist() == WIDTHS
    assert (problem.lower["width"], problem.upper["width"]) == (32, 128)
    np.testing.assert_allclose(jax.jit(problem.evaluate)(x)[:, 0], trade_off(x)[0], rtol=1e-6)
    with pytest.raises(ValueError, match="too large for their `step`"):
        efjax.Problem(lambda x: x, space=efjax.Real(1e6, 1e6 + 1, step=0.01)).traced()


def test_a_table_of_values_is_taken_as_it_is():
    def search(table):
        options = {"initial": table, "initial_values": table, "algorithm": efjax.nsga2(N)}
        return efjax.AskTell(space=SPACE, objectives=2, **options)

    table = pd.DataFrame({"drop": [0.1 + 2 * 0.1, 0.7], "width": [96, 32], "f1": [-2, -1]})
    table["f2"] = [-998, -999]
    started = search(table)
    started.tell(np.zeros((len(started.ask()["drop"]), 2)))
    assert started.result().to_frame()[["drop", "width"]].values.tolist() == [[0.3, 96], [0.7, 32]]
    with pytest.raises(ValueError, match="between two steps"):
        search(table.assign(width=[100, 32]))
    with pytest.raises(ValueError, match=r"has 160 in row 0.*\[32, 128\]"):
        search(table.assign(width=[160, 32]))


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda: efjax.Real(0, 1, step=0), "above 0"),
        (lambda: efjax.Real(0, 1, step=[0.1, 0.2]), "must be a number"),
        (lambda: efjax.Real(1, 2, step=0.5, log=True), "both a step and a log"),
        (lambda: efjax.Integer(0, 9, step=1.5), "whole number"),
        (lambda: efjax.Integer(0.5, 9, step=2), "start at `lower`"),
    ],
)
def test_a_faulty_step_is_refused(build, advice):
    with pytest.raises(ValueError, match=advice):
        build()
