"""CSV files that are safe to open in a spreadsheet."""

import os
from typing import TYPE_CHECKING, Any

from efjax.points.numbers import is_number

if TYPE_CHECKING:
    import pandas as pd


def write_csv(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write the frame in UTF-8, with its index only if that is named.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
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
    return f"'{text}" if risky and (isinstance(cell, str) or not is_number(text)) else cell
