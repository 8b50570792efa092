"""An earlier answer in another space, whose labels or options may be in another order."""

from typing import Any

import numpy as np
from jaxtyping import PyTree

from efjax.problems.labels import by_label
from efjax.problems.layout import Layout
from efjax.problems.options import gives_index, indexed_texts, indices

Options = tuple[tuple[Any, ...] | None, ...]  # as `Layout.options`; empty if all are `None`


def reads_alike(layout: Layout, labels: tuple[str, ...], options: Options) -> bool:
    """Whether a column and an index mean in `layout` what they meant in the answer."""
    same_columns = not labels or tuple(map(str, layout.labels or ())) in ((), labels)
    return same_columns and indexed_texts(options) == indexed_texts(layout.options)


def translated(layout: Layout, x: PyTree, labels: tuple[str, ...], options: Options) -> PyTree:
    if labels and layout.labels:
        return by_label(x, labels, layout.labels)
    try:
        parts = layout.structure.flatten_up_to(x)
    except ValueError:
        return x  # `flatten` says what is wrong with it
    for at, leaf in enumerate(layout.leaves):
        if options and gives_index(options[at]):
            parts[at] = np.fromiter(options[at] or (), object)[parts[at]]
        if leaf.kind == "choice" and gives_index(layout.options[at]):
            parts[at] = np.array(
                [indices(leaf.detail, one, True, in_table=True) for one in parts[at]]
            )
    return layout.structure.unflatten(parts)
