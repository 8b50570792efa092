"""What a search says of itself: its answer so far, and the rows to go on from."""

from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Float, Int

from efjax.population import Population
from efjax.trees import numbered_leaves

STORED_ROWS = "good_rows", "archive"  # the fields of a report that hold a `Population`
STORED_COLUMNS = "x", "f", "violation", "limits"


class Report(NamedTuple):
    """A run's answer so far, in the user's units and signs."""

    x: Float[Array, "n d"]
    f: Float[Array, "n m"]
    valid: Bool[Array, " n"]
    violation: Float[Array, " n"]
    failures: Int[Array, ""]
    shortfall: Float[Array, " constraints"] | None
    error: Float[Array, "n m"] | None
    aux: Any
    good_rows: Population | None  # from which another algorithm could go on
    archive: Population | None = None  # with `front=`, what the answer is chosen from
    controls: Float[Array, "controls d"] | None = None  # these two are `Algorithm.trained_model`
    samples: Float[Array, "k 2*m"] | None = None
    g: Float[Array, "n constraints"] | None = None
    h: Float[Array, "n equalities"] | None = None
    within: Float[Array, " m"] | None = None  # these two are the `Preference`
    wish: Float[Array, "k m"] | None = None

    def answer_only(self) -> "Report":
        """Without the rows that serve only to go on from."""
        return self._replace(good_rows=None, archive=None)

    def sections(self) -> dict[str, dict[str, Any]]:
        """Its arrays, as a checkpoint names them."""
        answer = self._asdict()
        aux, sections = answer.pop("aux"), {}
        for kind in STORED_ROWS:
            if (rows := answer.pop(kind)) is not None:
                columns = {name: getattr(rows, name) for name in STORED_COLUMNS}
                sections[kind] = columns | numbered_leaves("extras/", rows.extras)
        return {"answer": answer | numbered_leaves("aux/", aux)} | sections
