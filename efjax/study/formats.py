"""A table as plain text, Markdown or LaTeX."""

import re
from collections.abc import Callable
from typing import NamedTuple

from efjax.study.statistics import BETTER, SIMILAR, WORSE

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # at the start of a row, `\\` would swallow them
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_LATEX_MARKS = {BETTER: "^{+}", SIMILAR: r"^{\approx}", WORSE: "^{-}", "": ""}


class Entry(NamedTuple):
    median: str
    iqr: str
    rank: str
    mark: str
    best: bool


class Sheet(NamedTuple):
    algorithms: list[str]
    body: list[tuple[str, list[Entry | None]]]  # `None` is a missing cell
    footer: list[tuple[str, list[str]]]
    caption: list[str]


def scientific(value: float, decimals: int) -> str:
    """Such as 3.75e-3."""
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{decimals}e}") if value else "0"


def as_text(sheet: Sheet) -> str:
    header, body, footer = _rows(sheet, _one_line, _plain)
    widths = [max(map(len, column)) for column in zip(*header, *body, *footer, strict=True)]
    rule = [["-" * width for width in widths]]
    rows = header + rule + body + (rule + footer if footer else [])
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    title, *notes = map(_one_line, sheet.caption)
    return "\n".join([title, *lines, *notes])


def as_markdown(sheet: Sheet) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|~$&])", r"\\\1", _one_line(text))

    header, body, footer = _rows(
        sheet, escape, lambda e: f"**{_plain(e)}**" if e.best else _plain(e)
    )
    rows = [*header, ["---"] * len(header[0]), *body, *footer]
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([*lines, "", escape(" ".join(sheet.caption))])


def as_latex(sheet: Sheet) -> str:
    def show(entry: Entry) -> str:
        median, iqr = map(_latex_number, (entry.median, entry.iqr))
        median = rf"\mathbf{{{median}}}" if entry.best else median
        return rf"${median} \pm {iqr}\ ({entry.rank}){_LATEX_MARKS[entry.mark]}$"

    lines = [f"% {_one_line(line)}" for line in sheet.caption]
    lines += [rf"\begin{{tabular}}{{l{'c' * len(sheet.algorithms)}}}", r"\hline"]
    for part in filter(None, _rows(sheet, lambda text: _one_line(text).translate(_LATEX), show)):
        lines += [*(" & ".join(row) + r" \\" for row in part), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])


def _rows(
    sheet: Sheet, escape: Callable[[str], str], show: Callable[[Entry], str]
) -> tuple[list[list[str]], ...]:
    """The header, the body and the footer."""
    return (
        [["problem", *map(escape, sheet.algorithms)]],
        [[escape(name), *(show(e) if e else "n/a" for e in row)] for name, row in sheet.body],
        [[name, *row] for name, row in sheet.footer],
    )


def _plain(entry: Entry) -> str:
    return f"{entry.median} ± {entry.iqr} ({entry.rank}) {entry.mark}".rstrip()


def _latex_number(text: str) -> str:
    return re.sub(r"e(.*)", r"\\mathrm{e}{\1}", text).replace("inf", r"\infty")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
