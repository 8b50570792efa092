"""A pymoo problem as a Python objective."""

import dataclasses
from typing import Any

import numpy as np

from efjax.problems.evaluation import Evaluation
from efjax.problems.variables import Choice, Integer, Real, Variable


@dataclasses.dataclass(frozen=True)
class Pymoo:
    problem: Any

    def variables(self) -> dict[str, Any]:
        """Its variables, as arguments of `Problem`."""
        problem = self.problem
        if getattr(problem, "vars", None):
            return {"space": {name: _variable(name, v) for name, v in problem.vars.items()}}
        if getattr(problem, "xl", None) is None or problem.xu is None:
            raise ValueError("from_pymoo takes a problem with `vars`, or the bounds `xl` and `xu`.")
        lower, upper = (np.broadcast_to(bound, problem.n_var) for bound in (problem.xl, problem.xu))
        return {"lower": lower, "upper": upper, "integer": self._dtype.kind in "iub"}

    def __call__(self, x: Any) -> Evaluation:
        if isinstance(x, dict):
            columns = zip(*(column.tolist() for column in x.values()), strict=True)
            rows = np.array([dict(zip(x, row, strict=True)) for row in columns])
        else:
            rows = x.astype(self._dtype) if x.dtype.kind == "f" else x
        return Evaluation(*self.problem.evaluate(rows, return_values_of=["F", "G", "H"]))

    def front(self) -> np.ndarray | None:
        try:
            return self.problem.pareto_front()
        except Exception:  # it may need arguments, or a download
            return None

    @property
    def _dtype(self) -> np.dtype:
        vtype = self.problem.vtype
        known = isinstance(vtype, np.dtype | str) or np.dtype(vtype).kind in "iub"
        return np.dtype(vtype if known and np.dtype(vtype).kind in "iub" else float)


def _variable(name: str, variable: Any) -> Variable:
    kinds = {cls.__name__ for cls in type(variable).__mro__}
    if "Choice" in kinds:
        return Choice(variable.options)
    if "Binary" in kinds:
        return Choice([False, True])
    if not kinds & {"Real", "Integer"} or None in variable.bounds:
        raise ValueError(f"{name!r} must be pymoo's Real or Integer with bounds, Choice or Binary.")
    return (Integer if "Integer" in kinds else Real)(*variable.bounds)
