"""Multi-objective optimisation for JAX."""

from efjax import algorithms, integrations, problems
from efjax.algorithms import (
    auto,
    bce,
    ccmo,
    eag,
    ef_pd,
    ef_pdi,
    ef_plus,
    frrmab,
    heia,
    ibea,
    moead,
    moead_dra,
    nsga2,
    nsga3,
    pps,
)
from efjax.checks import SearchWarning
from efjax.framework.algorithm import Algorithm
from efjax.framework.assembly import ensemble
from efjax.framework.member import Member
from efjax.indicators import hypervolume, igd, igd_plus
from efjax.optimizer.optimizer import Optimizer
from efjax.points import read_points
from efjax.problems import Problem
from efjax.problems.evaluation import Evaluation
from efjax.problems.variables import Around, Binary, Choice, Integer, Permutation, Real
from efjax.refinement.refine import refine
from efjax.results.data import History, Log
from efjax.results.result import Result
from efjax.runner.asktell import AskTell
from efjax.runner.minimize import last_result, minimize
from efjax.runner.programs import compiler_options
from efjax.runner.run import run
from efjax.selection.crowding import crowding_distance
from efjax.selection.dominance import nondominated_rank
from efjax.storage import FileFormatError
from efjax.study import Study, StudyWarning, compare, score, sweep
from efjax.trees import pytree, static
from efjax.version import __version__

__all__ = [
    "Algorithm",
    "Around",
    "AskTell",
    "Binary",
    "Choice",
    "Evaluation",
    "FileFormatError",
    "History",
    "Integer",
    "Log",
    "Member",
    "Optimizer",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "SearchWarning",
    "Study",
    "StudyWarning",
    "__version__",
    "algorithms",
    "auto",
    "bce",
    "ccmo",
    "compare",
    "compiler_options",
    "crowding_distance",
    "eag",
    "ef_pd",
    "ef_pdi",
    "ef_plus",
    "ensemble",
    "frrmab",
    "heia",
    "hypervolume",
    "ibea",
    "igd",
    "igd_plus",
    "integrations",
    "last_result",
    "minimize",
    "moead",
    "moead_dra",
    "nondominated_rank",
    "nsga2",
    "nsga3",
    "pps",
    "problems",
    "pytree",
    "read_points",
    "refine",
    "run",
    "score",
    "static",
    "sweep",
]
