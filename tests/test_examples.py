"""Every example runs, from a folder of its own."""

import json
import os
import pathlib

import pytest

EXAMPLES = pathlib.Path(__file__).parents[1] / "examples"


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
@pytest.mark.slow
def test_a_notebook_runs_and_is_stored_without_outputs(path, python):
    assert not any(cell.get("outputs") for cell in json.loads(path.read_bytes())["cells"])
    code = """
        import sys, nbclient, nbformat

        nbclient.execute(nbformat.read(sys.argv[1], as_version=4))
    """
    inline = "module://matplotlib_inline.backend_inline"
    assert python(code, path, MPLBACKEND=inline, PIP_NO_INDEX="1").wait() == 0
