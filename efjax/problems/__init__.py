"""`Problem`, and the built-in problems that `get` finds by name."""

from efjax.problems.problem import Problem
from efjax.problems.suites.benchmark import Benchmark
from efjax.problems.suites.registry import ENGINEERING, LIRCMOP, MW, PAPER, get, names

__all__ = ["ENGINEERING", "LIRCMOP", "MW", "PAPER", "Benchmark", "Problem", "get", "names"]
