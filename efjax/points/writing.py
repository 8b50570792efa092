"""CSV files that are safe to open in a spreadsheet."""

import os
import re
from typing import TYPE_CHECKING, Any

from efjax.points.numbers import is_number

if TYPE_CHECKING:
    import pandas as pd

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# What a spreadsheet turns into a number, a date, a time, a truth value or an error.
_CONVERTED = re.compile(
    rf"(?=.*\d)([-+\d\s.,:/%()$€£¥]|(?<=[\d.])e(?=[-+\d])|(?<=\d)t(?=\d)|[ap]m$|{_MONTH})+"
    r"|true|false|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
_LONGEST_CONVERTED = 40


def write_csv(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Writes a frame as a CSV file that is safe to open in a spreadsheet.

    Text that a spreadsheet would run as a formula, or read as a number or a date, gets a leading
    apostrophe.

    Args:
        frame: Such as `result.to_frame()`. Its index is written only if that is named.
        path: The file, which is written in UTF-8 and replaced if it exists.

    Examples:
        >>> import pandas, pathlib
        >>> efjax.points.write_csv(pandas.DataFrame({"part": ["007"], "cost": [2.5]}), "parts.csv")
        >>> pathlib.Path("parts.csv").read_text().split()
        ['part,cost', "'007,2.5"]
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    safe = frame.rename(columns=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufc":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    # With this line ending, a cell that holds either character is quoted and cannot start a row.
    safe.to_csv(path, index=False, encoding="utf-8", lineterminator="\r\n")


def _as_text(cell: Any) -> Any:
    text = str(cell)
    risky = text.lstrip(" \n").startswith(("=", "+", "-", "@", "\t", "\r"))
    if isinstance(cell, str):
        risky |= len(text) <= _LONGEST_CONVERTED and bool(_CONVERTED.fullmatch(text.strip()))
    return f"'{text}" if risky and (isinstance(cell, str) or not is_number(text)) else cell
