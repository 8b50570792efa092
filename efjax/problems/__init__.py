"""`Problem`, and the built-in problems that `get` finds by name."""

from efjax.problems.benchmark import Benchmark
from efjax.problems.catalog import ENGINEERING, PAPER, get, names
from efjax.problems.problem import Problem

__all__ = ["ENGINEERING", "PAPER", "Benchmark", "Problem", "get", "names"]
