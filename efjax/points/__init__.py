"""Files of points, as people and spreadsheets save and open them."""

from efjax.points.reading import read_points
from efjax.points.writing import write_csv

__all__ = ["read_points", "write_csv"]
