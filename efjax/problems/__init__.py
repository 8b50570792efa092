from efjax.problems.problem import Problem

__all__ = ["Problem"]
