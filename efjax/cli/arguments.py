"""The commands' options."""

import argparse
import ast
import pathlib
from collections.abc import Callable
from typing import Any, NoReturn

from efjax.algorithms.catalog import DEFAULT
from efjax.cli import comparing, listing, running, scoring, timing
from efjax.version import __version__

_PROBLEM = "a built-in name, or file.py:attribute"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="efjax", description="Multi-objective optimisation for JAX.")
    parser.add_argument("--version", action="version", version=f"efjax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: Callable[..., Any]) -> Callable[..., Any]:
        subparser = commands.add_parser(name, help=action.__doc__, description=action.__doc__)
        subparser.set_defaults(command=action)
        return subparser.add_argument

    _run_options(command("run", running.run))
    _compare_options(command("compare", comparing.compare))
    _score_options(command("score", scoring.score))
    _speed_options(command("speed", timing.speed))
    command("list", listing.list_names)
    return parser


def _run_options(add: Callable[..., Any]) -> None:
    add("problem", metavar="PROBLEM", help=_PROBLEM)
    add("--algorithm", metavar="A", help=f"{_PROBLEM} (default: {DEFAULT})")
    _budget_options(add)
    add(
        "--set",
        metavar="NAME=VALUE",
        dest="settings",
        type=_setting,
        action="append",
        default=[],
        help="a setting of the algorithm; may be repeated",
    )
    add("--reference", metavar="FILE", help="the front to measure against")
    add("--seconds", metavar="S", type=float, help="a ceiling on the wall time of all runs")
    add("--patience", metavar="E", type=_count, help="end a run after E evaluations without a gain")
    add("--front", metavar="K", type=_count, help="answer with up to K rows of all evaluations")
    limit = {"metavar": "NAME=VALUE", "nargs": "+", "type": _named_number}
    add("--within", **limit, action="extend", help="limits on objectives, such as f1=0.3")
    add("--wish", **limit, action="append", help="a point to search near; may be repeated")
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")
    add("--out", metavar="DIR", type=pathlib.Path, help="write fronts, scores and a plot here")


def _compare_options(add: Callable[..., Any]) -> None:
    several = {"nargs": "+", "action": _Words, "required": True}
    add("--problems", metavar="P", **several, help=f"each a suite such as zdt, {_PROBLEM}")
    add("--algorithms", metavar="A", **several, help=f"each {_PROBLEM}")
    _budget_options(add)
    add("--baseline", metavar="A", help="the algorithm to test against (default: the last)")
    add("--holm", action="store_true", help="correct each problem's tests by Holm's method")
    add(
        "--reference",
        metavar="PROBLEM=FILE",
        dest="references",
        type=_pair,
        action="append",
        default=[],
        help="a front to measure against; may be repeated",
    )
    add("--snapshot-every", metavar="E", type=_count, help="keep fronts for a convergence plot")
    add("--out", metavar="DIR", type=pathlib.Path, help="store, resume and report the study here")
    add("--no-plots", dest="plots", action="store_false", help="write no plots to --out")


def _score_options(add: Callable[..., Any]) -> None:
    several = {"nargs": "+", "action": _Words}
    add("file", metavar="FILE", help="a text file with one point a line")
    add("--reference", metavar="FRONT", help="a file, or the name of a built-in problem")
    add("--point", metavar="X", nargs="+", type=float, help="hypervolume up to here, unscaled")
    add("--maximize", metavar="K", nargs="+", type=_count, default=[], help="objectives, from 1")
    add("--columns", metavar="C", **several, help="the objectives: names, or positions from 0")
    add("--delimiter", metavar="CHARACTER", help="between cells (default: detected)")
    add("--decimal", metavar="MARK", help=". or , (default: detected)")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is names")
    add("--skip-rows", metavar="N", type=int, default=0, help="lines to ignore at the top")


def _speed_options(add: Callable[..., Any]) -> None:
    several = {"nargs": "+", "action": _Words}
    add("--problems", metavar="P", **several, help="built-in names (default: zdt1 uf8)")
    add("--algorithms", metavar="A", **several, help="built-in names (default: auto ef_pd)")
    add("--seeds", metavar="N", nargs="+", type=_count, help="default: 30, and 1000 on a GPU")
    add("--evaluations", metavar="E", type=_count, help="for each run (default: the problem's)")


def _budget_options(add: Callable[..., Any]) -> None:
    add("--seeds", metavar="N", type=_count, default=30, help="how many runs (default: 30)")
    add("--evaluations", metavar="E", type=_count, help="for each run (default: the problem's)")
    add("--population", metavar="N", type=_count, help="its size (default: the problem's)")
    add("--no-verify", dest="verify", action="store_false", help="trust stored Python values")


class _Words(argparse.Action):
    """Values parted by spaces or commas."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        words = [word.strip() for value in values for word in value.split(",") if word.strip()]
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or []) + words)


def _count(text: str) -> int:
    try:
        number = float(text)
    except ValueError:
        number = 0.0
    if number < 1 or not number.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(number)


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} needs a name, then =, then a value")
    return name, value


def _named_number(text: str) -> tuple[str, float]:
    name, value = _pair(text)
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{value!r} in {text!r} is no number") from None


def _setting(text: str) -> tuple[str, Any]:
    """The value is a Python literal where it reads as one, and else text."""
    name, value = _pair(text)
    try:
        literal = ast.literal_eval(value.title() if value in ("true", "false") else value)
    except (SyntaxError, ValueError):
        literal = value
    return name.replace("-", "_"), literal
