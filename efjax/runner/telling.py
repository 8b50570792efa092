"""Pairing the values that a user tells with the candidates that they belong to."""

from typing import Any

import numpy as np

from efjax import checks
from efjax.problems.dataframes import (
    has_labels,
    is_frame,
    is_pandas,
    paired_with_rows,
    refuse_mixed_orders,
    refuse_other_candidates,
    rows_by_index,
)
from efjax.problems.evaluation import Evaluation
from efjax.problems.layout import Layout
from efjax.problems.reader import Entry, Reader, without_other_columns
from efjax.runner import overlap
from efjax.runner.evaluations import Batch
from efjax.runner.runs import Run


def told_rows(
    reader: Reader, layout: Layout, batch: Batch, pending: list[int], values: Evaluation, rows: Any
) -> list[tuple[int, Entry]]:
    """The row of the batch and the values, for each candidate that `tell` has been given."""
    if rows is not None:
        numbers = _checked_rows(_listed(rows), batch, pending)
        entries = _paired(reader, values, rows)
        sheet = values.f if np.ndim(rows) == 0 else paired_with_rows(values.f, rows)
    else:
        sheet, numbers = values.f, pending
        values = without_other_columns(values, reader.form, reader.labels)
        index = list(values.f.index) if is_pandas(values.f) else []
        if has_labels(index) and set(index) < set(numbers):  # the index names some of the rows
            numbers = _checked_rows(index, batch, pending)
        sheet, *parts = (rows_by_index(part, numbers) for part in (sheet, *values))
        entries = reader.batch(Evaluation(*parts), len(numbers)) if numbers else []
    if is_frame(sheet) and numbers:
        refuse_other_candidates(sheet, layout.names(), layout.as_shown(batch.x), numbers)
    return list(zip(numbers, entries, strict=True))


def observed(
    reader: Reader, layout: Layout, run: Run, values: Evaluation, numbers: Any
) -> list[tuple[bytes, Entry]]:
    """The key and the values of each candidate that `observe` has been given."""
    keys = keys_of_numbers(run, numbers)
    entries = _paired(reader, values, numbers)
    if is_frame(values.f) and np.ndim(numbers) and keys and run.out:
        x = layout.as_shown(np.array([run.out.candidates[key].x for key in keys]))
        sheet = paired_with_rows(values.f, numbers)
        refuse_other_candidates(sheet, layout.names(), x, range(len(keys)))
    return list(zip(keys, entries, strict=True))


def keys_of_numbers(run: Run, numbers: Any) -> list[bytes]:
    """The keys of suggested candidates, each of which must still be out."""
    waiting = {each.number: key for key, each in overlap.awaited(run).items() if each.number >= 0}
    left, keys = dict(waiting), []
    for given in _listed(numbers):
        number = checks.whole("numbers", given, 0)
        if number not in left:
            is_known = run.out is not None and number < run.out.suggested
            fault = "has been observed or withdrawn" if is_known else "has not been suggested"
            fault = "is listed twice" if number in waiting else fault
            raise ValueError(
                f"Candidate {number} {fault}. Give each of those that are out once: "
                f"{list(waiting)!r:.200}."
            )
        keys.append(left.pop(number))
    return keys


def _paired(reader: Reader, values: Evaluation, numbers: Any) -> list[Entry]:
    """The values of one number, or of each of several."""
    values = without_other_columns(values, reader.form, reader.labels)
    if np.ndim(numbers) == 0:
        return [reader.row(values)]
    parts = [paired_with_rows(part, numbers) for part in values]
    refuse_mixed_orders(parts)
    return reader.batch(Evaluation(*parts), len(numbers)) if len(numbers) else []


def _listed(numbers: Any) -> Any:
    return [numbers] if np.ndim(numbers) == 0 else numbers


def _checked_rows(rows: Any, batch: Batch, pending: list[int]) -> list[int]:
    numbers, waiting = [checks.whole("rows", row, 0) for row in rows], set(pending)
    for row in numbers:
        if row not in waiting:
            fault = "is told twice" if row < len(batch.keys) else "is not in the batch"
            raise ValueError(
                f"Row {row} {fault}. Tell each of `pending` once: {np.array(pending)}."
            )
        waiting.remove(row)
    return numbers
