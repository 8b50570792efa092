"""From a file's bytes to rows of cells."""

import codecs
import csv
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from efjax.points.numbers import is_number

MOST_BYTES = 128 * 2**20

_BYTE_ORDER_MARKS = {  # UTF-32's come first, as one of them starts like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_HASH = r"#(?!N/A|NV\b|#+[,;\t]|[A-Z/0]+[!?])"  # a spreadsheet's #N/A or #DIV/0! is a cell
_COMMENT = re.compile(rf"\s*({_HASH}|%|//|```)")
_TRAILING_COMMENT = re.compile(rf'(?<=\d)\s+{_HASH}[^"]*$')


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, without the empty ones at the end."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width


class SplitFile(NamedTuple):
    rows: list[Row]
    comments: list[Row]  # those above the first row, where `numpy.savetxt` puts its header
    delimiter: str
    gaps: list[int]  # the lines that are empty or comments


def read_sheet(path: str | os.PathLike[str], delimiter: str | None, skip_rows: int) -> SplitFile:
    """The rows that hold anything, with their line numbers."""
    lines, comments, text = {}, {}, re.split(r"\r\n?|\n", _read_text(path))
    for number, line in enumerate(text, start=1):
        if number <= skip_rows or not line.strip():
            continue
        if declared := re.fullmatch(r'"?sep=(.)"?', line):
            delimiter = delimiter or declared[1]
        elif not (comment := _COMMENT.match(line)):
            lines[number] = _TRAILING_COMMENT.sub("", line) if "#" in line else line
        elif not lines:
            comments[number] = line[comment.end() :].replace('"', "")
    delimiter = delimiter or _find_delimiter(list(lines.values()))
    gaps = [number for number in range(1, len(text)) if number not in lines]
    return SplitFile(
        list(_split(lines, delimiter)), list(_split(comments, delimiter)), delimiter, gaps
    )


def _read_text(path: str | os.PathLike[str]) -> str:
    with open(os.path.expanduser(path), "rb") as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe, so the read is bounded too
        data = file.read(MOST_BYTES + 1) if size <= MOST_BYTES else b""
    if max(size, len(data)) > MOST_BYTES:
        raise ValueError(
            f"it is larger than {MOST_BYTES // 2**20} MiB, which is unlikely for a front. Check "
            "the path, or load it with numpy.loadtxt."
        )
    text = _decode(data)
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(
            "it is not a text file. Save a workbook as CSV, unpack an archive, or load a .npy "
            "file with numpy.load."
        )
    return text.translate(_INVISIBLE)


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    for encoding, high_bytes in ("utf-16-le", data[1::2]), ("utf-16-be", data[::2]):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Code pages agree on digits, so a wrong guess can only garble a column's name.
        return data.decode("cp1252", errors="replace")


def _find_delimiter(lines: list[str]) -> str:
    """Judge by one of the last lines, the one most like data: a title may hold any mark."""

    def numbers_over_words(line: str) -> int:
        return sum(1 if is_number(word) else -1 for word in re.findall(r'[^\s,;|"]+', line))

    def is_spaced_numbers(line: str) -> bool:
        return " " in line.strip() and all(map(is_number, line.split()))

    last = lines[:-21:-1]
    line = max(last, key=numbers_over_words, default="")
    line = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";|":
        if mark in line:
            return mark
    if "\t" in line and ",\t" not in line:
        mixed = any(is_spaced_numbers(cell) for row in last for cell in row.split("\t"))
        return " " if mixed else "\t"
    return "," if "," in line and not is_spaced_numbers(line) else " "


def _split(lines: dict[int, str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        tidy = (" ".join(line.split()) for line in lines.values())
    else:
        after_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        tidy = (after_quote.sub('"', line) for line in lines.values())
    # Strict, or a stray quote would swallow the rows below it.
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
    numbers, start = list(lines), 0
    try:
        for cells in reader:
            row = Row(numbers[start], [cell.strip() for cell in cells])
            start = reader.line_num
            if row.width:
                yield row
    except csv.Error as error:
        raise ValueError(
            f"line {numbers[start]} cannot be split at {delimiter!r} ({error}). Check its quotes, "
            "or pass delimiter= or skip_rows=."
        ) from None
