"""The code in the docs works. A block fenced `python` is run, and one fenced `py` only compiled."""

import inspect
import pathlib
import re
import textwrap

import pytest

import efjax

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, fence):
    """Each block's first line number and code."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^ *```{fence}\n(.*?)^ *```$", text, re.MULTILINE | re.DOTALL)
    return [(text.count("\n", 0, block.start(1)), textwrap.dedent(block[1])) for block in found]


def each_page_with(fence):
    pages = [page for page in PAGES if blocks(page, fence)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow
@each_page_with("python")
def test_a_page_runs_from_top_to_bottom(page, python, tmp_path):
    script = ""
    for line, code in blocks(page, "python"):  # padded, so that a traceback names the page's line
        script += "\n" * (line - script.count("\n")) + code
    (tmp_path / f"{page.name}.py").write_text(script, encoding="utf-8")
    run = "import runpy, sys; runpy.run_path(sys.argv.pop(), run_name='__main__')"
    assert python(run, f"{page.name}.py").wait() == 0


@each_page_with("py")
def test_a_recipe_for_other_machines_compiles(page):
    for line, code in blocks(page, "py"):
        compile("\n" * line + code, page, "exec")


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\(([\w./#-]+)\)", page.read_text(encoding="utf-8")):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def test_the_index_leads_to_every_page_and_example():
    index = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    files = [*PAGES[1:], *ROOT.glob("examples/*.py"), *ROOT.glob("examples/*.ipynb")]
    assert [file.name for file in files if f"{file.name})" not in index] == ["index.md"]


def test_the_reference_has_every_name_and_argument():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in efjax.__all__ if not re.search(rf"`{name}\b", text)] == []
    for name, listed in re.findall(r"`(\w+)\(([^`]*\*[^`]*)\)`", text):
        if name in efjax.__all__:
            parameters = inspect.signature(getattr(efjax, name)).parameters
            assert re.findall(r"(?<![=\w])\w+", listed) == list(parameters), name
