"""Makes what only the site has: the reference, and a page for each linked file outside docs/.

MkDocs loads this file as its hooks, and mkdocstrings as an extension of Griffe, its parser.
"""

import base64
import importlib
import inspect
import json
import pathlib
import pkgutil
import posixpath
import re
import sys

import griffe
from mkdocs.structure.files import File

ROOT = pathlib.Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

# The pages of the reference: each one's title, and the packages whose public names it holds.
PAGES = {
    "problems": ("Problems", "problems"),
    "running": ("Running", "runner optimizer"),
    "algorithms": ("Algorithms", "algorithms"),
    "results": ("Results", "results refinement"),
    "studies": ("Studies", "study"),
    "indicators": ("Indicators and files of points", "indicators points"),
    "framework": ("The framework", "framework trees"),
    "operators": ("Operators", "operators"),
    "selection": ("Selections", "selection"),
    "errors": ("Warnings and errors", "checks storage"),
}
MODULES = ("problems", "algorithms", "study", "points", "framework", "operators", "selection")
SAMPLER = "efjax.integrations.OptunaSampler"  # read from its source, as it needs Optuna
OUTSIDE = "repository"  # the site's folder for files outside docs/
LINK = re.compile(r"(?<!!)\[([^\]]+)\]\(([\w./-]+)(#[\w-]+)?\)")


def public_names():
    """Returns each public callable by its shortest path."""
    found = {}
    for module in ("efjax", *(f"efjax.{name}" for name in MODULES)):
        for name in importlib.import_module(module).__all__:
            if callable(value := pkgutil.resolve_name(f"{module}:{name}")):
                found.setdefault(value, f"{module}.{name}")
    return {path: value for value, path in found.items()}


def definition(value):
    """Returns the path at which a callable is defined. Griffe takes `efjax.auto` for a module."""
    return f"{value.__module__}.{value.__name__}"


def reference_pages():
    rooms = {room: page for page, (_, names) in PAGES.items() for room in names.split()}
    pages = {page: f"# {title}\n" for page, (title, _) in PAGES.items()}

    def add(page, source, name, members):
        options = json.dumps({"heading": name, "members": members or False})
        pages[page] += f"\n::: {source}\n    options: {options}\n"

    for path, value in public_names().items():
        members = documented_members(value) if inspect.isclass(value) else []
        add(rooms[value.__module__.split(".")[1]], definition(value), path, members)
    add("running", SAMPLER, SAMPLER, [])
    return {f"reference/{page}.md": text for page, text in pages.items()}


def documented_members(cls):
    """Returns the methods and properties of a class that a user calls or overrides."""
    bases = [base for base in cls.__mro__ if base.__name__ in (cls.__name__, "Runs")]
    return [
        name
        for base in reversed(bases)
        for name, member in vars(base).items()
        if (inspect.isroutine(member) or isinstance(member, property) or hasattr(member, "func"))
        and not name.startswith("_")
        and name not in getattr(cls, "_INTERNAL", ())
        and member.__doc__
    ]


def notebook_as_markdown(path):
    """Returns a notebook with its stored outputs, and its pictures by their names."""
    parts, pictures = [], {}
    for cell in json.loads(path.read_bytes())["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}-{len(pictures)}.png"
                pictures[name] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![The cell's plot]({name})")
            else:
                text = "".join(output.get("text") or data["text/plain"]).rstrip()
                parts.append(f'```text title="Output"\n{text}\n```')
    parts.insert(1, f"This is the notebook `{path.relative_to(ROOT).as_posix()}`.")
    return "\n\n".join(parts), pictures


def place_in_site(path):
    """Returns where a file of the repository is in the site. All but tables become pages."""
    if path.is_relative_to(ROOT / "docs"):
        return path.relative_to(ROOT / "docs").as_posix()
    name = posixpath.join(OUTSIDE, path.relative_to(ROOT).as_posix())
    return name if path.suffix in (".md", ".csv") else f"{name}.md"


def relinked(text, path, linked):
    """Returns a page with its links made for the site, and adds their targets to `linked`."""
    folder = posixpath.dirname(place_in_site(path)) or "."

    def replace(link):
        target = (path.parent / link[2]).resolve()
        if not target.exists():
            return link[0]  # for MkDocs to report
        if target.is_dir():
            return link[1]
        linked.add(target)
        return f"[{link[1]}]({posixpath.relpath(place_in_site(target), folder)}{link[3] or ''})"

    return LINK.sub(replace, text)


def on_files(files, config):
    contents, linked = reference_pages(), set()
    for file in files.documentation_pages():
        path = ROOT / "docs" / file.src_uri
        file.content_string = relinked(file.content_string, path, linked)
    while outside := [
        path for path in linked if place_in_site(path) not in {*contents, *files.src_uris}
    ]:
        for path in outside:
            place, text = place_in_site(path), path.read_text(encoding="utf-8")
            if path.suffix == ".ipynb":
                text, pictures = notebook_as_markdown(path)
                folder = posixpath.dirname(place)
                contents |= {f"{folder}/{name}": data for name, data in pictures.items()}
            elif path.suffix == ".py":
                text = f"# `{path.relative_to(ROOT).as_posix()}`\n\n```python\n{text}```"
            contents[place] = relinked(text, path, linked)
    for place, content in contents.items():
        files.append(File.generated(config, place, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    """Links the names on the API's page to the reference."""
    if page.file.src_uri != "api.md":
        return markdown
    known = public_names()

    def linked(code):
        path = f"efjax.{code[1]}"
        return f"[{code[0]}][{definition(known[path])}]" if path in known else code[0]

    return re.sub(r"(?<!\[)`([\w.]+)[^`]*`", linked, markdown)


class AsImported(griffe.Extension):
    """Shows what `help` shows, where the source alone does not tell."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = re.sub(r"^Example:", "Examples:", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = re.sub(
                r"^    (\w+(, \w+)+):", _one_name, text, flags=re.MULTILINE
            )

    def on_function_instance(self, *, func, **_):
        for parameter in func.parameters:
            parameter.annotation = None  # the docstrings give the shapes in words
        func.returns = None
        if func.path.startswith("efjax.algorithms.") and "parts" in func.parameters:
            signature = inspect.signature(pkgutil.resolve_name(func.path))
            func.parameters = griffe.Parameters(*map(_parameter, signature.parameters.values()))


def _one_name(names):
    """Griffe would take all after the first space for a type."""
    return "    " + names[1].replace(" ", "\N{NO-BREAK SPACE}") + ":"


def _parameter(parameter):
    kind = list(griffe.ParameterKind)[parameter.kind]
    default = None if parameter.default is parameter.empty else repr(parameter.default)
    return griffe.Parameter(parameter.name, kind=kind, default=default)
