"""Every example runs, from a folder of its own."""

import json
import os
import pathlib

import pytest

EXAMPLES = pathlib.Path(__file__).parents[1] / "examples"
# What CI sets after each notebook's cell of sizes. The sweep then shares the program of studies.md.
SMALL = {
    "first_front": "SEEDS, EVALUATIONS = 2, 4_000",
    "sweep": "SEEDS, POPULATION, EVALUATIONS, RIVALS = 4, 20, 1_000, []",
    "differentiable_pipeline": "STEPS = 60",
}


def each(pattern):
    return pytest.mark.parametrize("path", sorted(EXAMPLES.glob(pattern)), ids=lambda p: p.name)


@each("*.py")
@pytest.mark.slow
def test_a_script_runs(path, python):
    code = """
        import os, runpy, sys

        script = sys.argv.pop()
        sys.path.insert(0, os.path.dirname(script))
        runpy.run_path(script, run_name="__main__")
    """
    if "flax" in path.read_text(encoding="utf-8"):
        pytest.importorskip("flax")
    computes_long = path.name == "policy.py"  # so the optimiser pays
    flags = os.environ["USERS_XLA_FLAGS" if computes_long else "XLA_FLAGS"]
    assert python(code, path, XLA_FLAGS=flags).wait() == 0


@each("*.ipynb")
def test_a_notebook_is_stored_as_it_ran_from_top_to_bottom(path):
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    # A traceback or a warning would also show the paths of the machine that ran it.
    assert not [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"]


@each("*.ipynb")
@pytest.mark.slow
def test_a_notebook_runs(path, python):
    code = """
        import sys, nbclient, nbformat

        notebook = nbformat.read(sys.argv[1], as_version=4)
        (sizes,) = (c for c in notebook.cells if "parameters" in c.metadata.get("tags", ()))
        sizes.source += "\\n" + sys.argv[2]
        nbclient.execute(notebook)
    """
    inline = "module://matplotlib_inline.backend_inline"
    assert python(code, path, SMALL[path.stem], MPLBACKEND=inline, PIP_NO_INDEX="1").wait() == 0
