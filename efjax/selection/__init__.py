"""Ways to keep survivors: pure functions, and the `Selection`s that members hold."""

from efjax.selection.base import Outcome, Ranked, Selection
from efjax.selection.crowding import crowding_distance
from efjax.selection.decomposition import Decomposition
from efjax.selection.dominance import first_front, nondominated_rank
from efjax.selection.nondominated import NondominatedSorting, ReferenceDirections
from efjax.selection.pareto import Pareto
from efjax.selection.pruning import Indicator, Niching, Strength
from efjax.selection.scalarizing import tchebycheff
from efjax.selection.truncation import Truncation

__all__ = [
    "Decomposition",
    "Indicator",
    "Niching",
    "NondominatedSorting",
    "Outcome",
    "Pareto",
    "Ranked",
    "ReferenceDirections",
    "Selection",
    "Strength",
    "Truncation",
    "crowding_distance",
    "first_front",
    "nondominated_rank",
    "tchebycheff",
]
