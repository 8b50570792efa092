"""Numbers that say how good a front is."""

from efjax.indicators.distance import igd, igd_plus
from efjax.indicators.volume import hypervolume

__all__ = ["hypervolume", "igd", "igd_plus"]
