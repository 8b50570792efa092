"""A problem's variables, from bounds or from a pytree of `Variable`s."""

import dataclasses
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, PyTree

from efjax.kinds import Block, Kinds
from efjax.problems.bounds import leaves_of_bounds
from efjax.problems.box import LOG, UNBOUNDED, WHOLE, Box, Rows
from efjax.problems.layout import Layout
from efjax.problems.options import FILL_EMPTY_CELLS, gives_index
from efjax.problems.variables import Leaf, Variable, holds_whole_numbers
from efjax.trees import is_traced, pytree, static

MOST_BLOCKS = 32  # of integers in one leaf; each block is a part of the compiled program


@pytree
class Space:
    """The bounds and scales of a candidate's numbers, and the structure that they fill."""

    box: Box
    layout: Layout = static()

    @classmethod
    def of(
        cls,
        lower: PyTree,
        upper: PyTree,
        integer: PyTree = False,
        space: PyTree = None,
        python: bool = False,
    ) -> "Space":
        labels = None
        if space is None:
            leaves, structure, labels = leaves_of_bounds(lower, upper, integer)
        elif lower is not None or upper is not None or integer is not False:
            raise TypeError(
                "Both `space` and bounds were given. Drop `lower`, `upper` and `integer`: in a "
                "space, Real(lower, upper) and Integer(lower, upper) hold them."
            )
        else:
            expanded = jax.tree.map_with_path(_expand, space)
            leaves, structure = jax.tree.flatten(expanded, lambda node: isinstance(node, Leaf))
        varied = [leaf for leaf in leaves if leaf.kind != "constant"]
        sizes = [leaf.size for leaf in varied]
        if not sum(sizes):
            raise ValueError("There is no variable. Give one, as in lower=jnp.zeros(5).")
        low, high, whole = (_column(varied, name) for name in ("lower", "upper", "whole"))
        if not np.isin(whole, (0, 1)).all():
            raise ValueError("`integer` must be True, False or a mask of them, not indices.")
        scales = [LOG * leaf.log + UNBOUNDED * (leaf.kind == "around") for leaf in varied]
        flags = WHOLE * whole + np.repeat(scales, sizes)
        bare = tuple(leaf._replace(lower=0, upper=0, log=False, whole=False) for leaf in leaves)
        box = Box(low, high, flags.astype(np.uint8).tobytes())
        built = cls(box, Layout(structure, bare, labels, python))
        return built if is_traced(box) else built._checked()

    @property
    def size(self) -> int:
        return self.box.size

    @property
    def integer(self) -> tuple[bool, ...]:
        return tuple(self.box.having(WHOLE).tolist())

    def rounded(self) -> "Space":
        """In the working precision, unless it is for a Python objective."""
        return self if self.layout.python else Space(self.box.rounded(), self.layout)

    def decode(self, unit: Rows) -> PyTree:
        """The user's variables at points of the unit box."""
        return self.layout.unflatten(self.box.place(unit))

    def kinds(self) -> Kinds:
        """The blocks of columns that are no bounded reals."""
        blocks: list[Block] = []
        for leaf, at in zip(self.layout.leaves, self.layout.columns, strict=True):
            kind: Any = leaf.kind
            if kind in ("real", "integer"):
                blocks += self._integer_blocks(at, masked=kind == "real" and not leaf.grid)
            elif kind == "around" and leaf.size:
                joins = blocks and (blocks[-1].kind, blocks[-1].stop) == ("unbounded", at.start)
                start = blocks.pop().start if joins else at.start
                blocks.append(Block("unbounded", start, at.stop, 0))
            elif leaf.size:
                levels = len(leaf.detail) if kind == "choice" else leaf.size
                blocks.append(Block(kind, at.start, at.stop, 2 if kind == "binary" else levels))
        return tuple(blocks)

    def refuse_if_too_fine(self) -> None:
        """Refuses variables that the working precision, which a JAX objective gets, cannot hold."""
        box, dtype = self.box, jax.dtypes.canonicalize_dtype(float)
        if self.layout.python or is_traced(box):
            return
        bounded, limit = ~box.having(UNBOUNDED), 2 ** (np.finfo(dtype).nmant + 1)
        with np.errstate(over="ignore", invalid="ignore"):
            width = box.upper.astype(dtype) - box.lower.astype(dtype)
            spanned = box.upper / np.finfo(dtype).max < box.lower
        spanned &= box.lower >= np.finfo(dtype).tiny
        reach = np.max([abs(box.lower), abs(box.upper), box.upper - box.lower + 1], axis=0)
        self._refuse(
            {
                f"Bounds must be finite in {dtype}: narrow them or enable x64": ~np.isfinite(width),
                f"{dtype} cannot tell the bounds apart: shift the variable or enable x64": (
                    bounded & (box.lower < box.upper) & (width == 0)
                ),
                f"{dtype} cannot hold every integer beyond {limit:,}: shift or split the variable, "
                "enable x64, or use Problem.from_numpy": box.having(WHOLE) & (reach > limit),
                f"The log scale is too wide for {dtype}: narrow it or enable x64": (
                    box.having(LOG) & ~spanned
                ),
            }
        )
        self._refuse_too_fine_grids(limit)
        for options in self.layout.options:
            if options and not gives_index(options) and not holds_whole_numbers(options):
                raise ValueError(
                    f"Choice({list(options)!r:.60}) has an integer beyond 32 bits. Shift the "
                    "options, enable x64, or use Problem.from_numpy."
                )

    def refuse_if_outside(self, rows: Rows, name: str) -> None:
        """Refuses rows that are no candidates. One may miss a bound by that bound's rounding."""
        box = self.box
        if is_traced((rows, box)):
            return
        for row, at in np.argwhere(np.isnan(rows)):
            raise ValueError(
                f"`{name}` has nan in row {row}, variable {at} ({self.layout.names()[at]}). "
                f"{FILL_EMPTY_CELLS}."
            )
        for block in self.kinds():
            if block.kind == "permutation":
                _refuse_other_orderings(rows[:, block.columns], name)
        for row, at in np.argwhere(~self.within_bounds(rows)):
            shown = self.layout.as_shown(np.stack([rows[row], box.lower, box.upper]))
            value, lower, upper = map(_shortest, shown[:, at])
            raise ValueError(
                f"`{name}` has {value} in row {row}, variable {at} ({self.layout.names()[at]}), "
                f"outside its bounds [{lower}, {upper}]. Clip it, or widen the bounds."
            )

    def within_bounds(self, rows: Rows) -> Bool[np.ndarray, "n d"]:
        """Which numbers are within their bounds, but for those bounds' rounding."""
        box = self.box
        inside = (rows >= box.lower - self._slack(box.lower)) & (
            rows <= box.upper + self._slack(box.upper)
        )
        return np.where(box.having(UNBOUNDED), np.isfinite(rows), inside)

    def _slack(self, bound: Rows) -> Rows:
        """How far float32, or arithmetic over the whole range in float64, may round a bound."""
        box = self.box
        width = np.asarray(box.upper - box.lower, float)
        slack = 2 * np.spacing(np.minimum(abs(bound), 1e38).astype(np.float32))
        if self.layout.python:  # it gets float64, in which such a step may be much of the range
            slack = np.where(width > 0, np.minimum(slack, 1e-3 * width), slack)
        slack = np.where(box.having(LOG), np.minimum(slack, 1e-6 * bound), slack + 1e-15 * width)
        return np.where(box.having(WHOLE), 0, slack)

    def _refuse_too_fine_grids(self, limit: int) -> None:
        """A grid's values are computed in the working precision, which must tell them apart."""
        layout, box = self.layout, self.box
        reach = abs(layout.as_shown(np.stack([box.lower, box.upper]))).max(axis=0)
        for leaf, at in zip(layout.leaves, layout.columns, strict=True):
            if leaf.grid is None:
                continue
            finest = 1 if leaf.kind == "integer" else leaf.grid.step / leaf.grid.scale / 4
            if np.any(reach[at] > finest * limit):
                raise ValueError(
                    f"The values of {layout.names()[at.start]} are too large for their `step` in "
                    "this precision. Shift the variable, enable x64, or use Problem.from_numpy."
                )

    def _integer_blocks(self, at: slice, masked: bool) -> list[Block]:
        """The integers among the columns `at`. Neighbours with as many values share a block."""
        box = self.box
        if is_traced(box) or not box.having(WHOLE)[at].any():
            return []
        lower, upper = np.asarray(box.lower, float)[at], np.asarray(box.upper, float)[at]
        forms = np.array([(upper - lower + 1) * box.having(WHOLE)[at], lower * box.having(LOG)[at]])
        cuts = [0, *(1 + np.flatnonzero(np.diff(forms).any(axis=0))).tolist(), len(lower)]
        blocks = [
            Block("integer", at.start + a, at.start + b, int(forms[0, a]), int(forms[1, a]), masked)
            for a, b in itertools.pairwise(cuts)
            if 0 < forms[0, a] <= 2**22  # with more values, it is as good as a real number
        ]
        return blocks if len(blocks) <= MOST_BLOCKS else []

    def _checked(self) -> "Space":
        """Refuse impossible bounds, and move those of integers in to whole numbers."""
        box, whole = self.box, self.box.having(WHOLE)
        low = np.where(whole, np.ceil(box.lower), box.lower)
        high = np.where(whole, np.floor(box.upper), box.upper)
        with np.errstate(over="ignore", invalid="ignore"):
            self._refuse(
                {
                    "Bounds must be finite: give the widest range that is plausible, or use "
                    "space=efjax.Around(start)": ~np.isfinite(high - low),
                    "`lower` exceeds `upper`: swap them": (
                        (box.lower > box.upper) & ~box.having(UNBOUNDED)
                    ),
                    "An integer variable has no whole number in its bounds: widen them": (
                        whole & (low > high)
                    ),
                    "Integers end at 2**53: shift the variable": (
                        whole & (np.maximum(abs(low), abs(high)) >= 2**53)
                    ),
                }
            )
        return Space(dataclasses.replace(box, lower=low, upper=high), self.layout)

    def _refuse(self, faults: dict[str, Any]) -> None:
        for message, fault in faults.items():
            for at in np.flatnonzero(fault):
                raise ValueError(
                    f"{message}. Variable {at} ({self.layout.names()[at]}) has the bounds "
                    f"[{self.box.lower[at]}, {self.box.upper[at]}]."
                )


def _refuse_other_orderings(rows: Rows, name: str) -> None:
    items = np.arange(rows.shape[1])
    for row, ordering in enumerate(rows):
        if not np.array_equal(np.sort(ordering), items):
            from_one = np.array_equal(np.sort(ordering), items + 1)
            remedy = "It is numbered from 1: subtract 1." if from_one else ""
            raise ValueError(
                f"`{name}` has {ordering} in row {row}, which is no permutation. List each of 0 to "
                f"{items[-1]} once. {remedy}".strip()
            )


def _shortest(number: Any) -> str:
    """With all the digits that tell it from its neighbours."""
    return repr(float(number)).removesuffix(".0")


def _expand(path: Any, variable: Any) -> PyTree:
    if not isinstance(variable, Variable):
        raise TypeError(
            f"`space{jax.tree_util.keystr(path)}` is {variable!r:.40}. Use efjax.Real, Integer, "
            "Choice, Binary, Permutation or Around; for a fixed value, Choice([value])."
        )
    return variable.leaves


def _column(leaves: list[Leaf], field: str) -> Any:
    values = [getattr(leaf, field) for leaf in leaves]
    xp: Any = jnp if is_traced(values) else np
    try:
        parts = [
            leaf.varied(xp.broadcast_to(xp.asarray(value, float), leaf.shape).ravel())
            for value, leaf in zip(values, leaves, strict=True)
        ]
    except (TypeError, ValueError) as error:
        name, shapes = {"whole": "integer"}.get(field, field), [leaf.shape for leaf in leaves]
        raise ValueError(
            f"`{name}` must hold numbers that fit the variables' shapes {shapes}: {error}. For a "
            "model that holds more than numbers, write space=efjax.Around(model)."
        ) from None
    return xp.concatenate(parts)
