"""What a run returns."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from efjax import indicators
from efjax.problems.dataframes import by_objective
from efjax.problems.problem import Problem
from efjax.results import choice, file, frames, pareto_set, rescoring, summary
from efjax.results.data import Runs
from efjax.storage import Path
from efjax.trees import pytree

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PerObjective = ArrayLike | dict[str, float] | None


@pytree
class Result(Runs):
    """The answers of one run or many. Indexing picks along the leading axes.

    Those are none from `run`, (seeds,) from `minimize` and (configurations, seeds) from `sweep`.

    Attributes:
        x, f: (N, d) and (N, m), in the user's own units, signs and pytree structure.
        valid: The rows that are the answer: nondominated, distinct, finite and feasible.
        g, h: Each row's inequalities and equalities, or `None` if the problem has none.
        violation: 0 where feasible, infinite where the evaluation failed.
        evaluations, failures: The evaluations spent, and how many were not finite.
        reason: Why each run ended, such as "evaluations" or "patience".
        names, constraints: The names of the objectives and of the constraints.
        aux: What the objective's `Evaluation` held besides, for each row.
        standard_error: Of `f`, where `auto` met noise.
        shortfall: By how much the least violating candidate so far missed each constraint.
        log: The `x`, `f`, `g`, `h` and `violation` of every evaluation: for a Python objective
            and `AskTell`, or with `record=True`.
        within, wish: What steered the run, with NaN for a free objective; `None` if nothing did.
        inherited: Like `log`, the evaluations that `initial=` took from an earlier result.
        bounds: The variables' lower and upper bounds, like two rows of `x`.
        seed: Each run's seed; `None` from `run`.
        configuration: From `sweep`, each run's index into `configurations`.
        configurations: From `sweep`, each configuration's settings as (name, value) pairs.
        history: The members' shares by generation, and any snapshots of the front.
        problem, algorithm: Their names.
        maximize: A flag for each objective.

    Examples:
        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
        >>> result.f.shape  # seeds, rows, objectives
        (2, 10, 2)
        >>> x, f = result.front()  # the best trade-offs of both runs
        >>> x, f = result[0].pick()  # one solution of the first
    """

    def hypervolume(
        self, reference_point: Float[ArrayLike, " m"], *, estimate: bool | None = None
    ) -> Float[Array, "..."]:
        """Measures the volume that each run's front dominates. Higher is better.

        Args:
            reference_point: The worst corner of the region, in the user's own units and signs: m
                numbers, or a dict from the objectives' names.
            estimate: From four objectives on, whether to sample the volume; see
                `efjax.hypervolume`.

        Returns:
            A value for each run.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> result.hypervolume([1.1, 1.1]).shape
            (2,)
        """
        point, maximize = by_objective(reference_point, self.names), np.array(self.maximize)
        return indicators.hypervolume(
            self.f, point, valid=self.valid, maximize=maximize, estimate=estimate
        )

    def igd(self, reference: Float[ArrayLike, "points m"]) -> Float[Array, "..."]:
        """Measures the mean distance from a reference front to each run's. Lower is better.

        Args:
            reference: (points, m), in the user's own units and signs.

        Returns:
            A value for each run.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> result.igd(problem.pareto_front()).shape
            (2,)
        """
        return indicators.igd(self.f, by_objective(reference, self.names), valid=self.valid)

    def igd_plus(self, reference: Float[ArrayLike, "points m"]) -> Float[Array, "..."]:
        """As `igd`, counting only the objectives in which a run's point is worse.

        Args:
            reference: (points, m), in the user's own units and signs.

        Returns:
            A value for each run.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> result.igd_plus(problem.pareto_front()).shape
            (2,)
        """
        points, maximize = by_objective(reference, self.names), np.array(self.maximize)
        return indicators.igd_plus(self.f, points, valid=self.valid, maximize=maximize)

    def pick(
        self,
        *,
        weights: PerObjective = None,
        wish: PerObjective = None,
        within: PerObjective = None,
    ) -> tuple[PyTree, Float[np.ndarray, " m"]]:
        """Chooses one point of the merged front: its knee, unless `weights` or `wish` is given.

        Each argument is a number for each objective, or a dict from the objectives' names. Those
        that a dict leaves out do not matter.

        It works under `jit` and `vmap`, where an empty front gives NaN. So does differentiating it:
        `efjax.refine` has the chosen point's derivative.

        Args:
            weights: How much each objective matters, each measured against its range on the front.
            wish: Objective values to come nearest to, in the user's own units.
            within: Limits: at most where minimised, and at least where maximised. The choice is
                made as if the front had only the points that meet them.

        Returns:
            `(x, f)`: the candidate, and its m objectives.

        Examples:
            The least f2 among the points whose f1 is at most 0.5:

            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> x, f = result.pick(within={"f1": 0.5}, weights={"f2": 1})
            >>> bool(f[0] <= 0.5)
            True
        """
        return choice.pick(self, weights, wish, within)

    def rescore(self, problem: Problem, key: PRNGKeyArray | None = None) -> "Result":
        """The same candidates as a result of another problem, such as one with held-out data.

        All rows are evaluated, outside any budget, and `valid` marks each run's new front.

        Args:
            problem: One with the same variables. Its objectives and constraints may differ.
            key: A random key, which a noisy problem needs.

        Returns:
            A result with the same runs and rows, and that problem's values.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> other = efjax.problems.get("zdt2", variables=2)
            >>> result.rescore(other).problem
            'zdt2'
        """
        return rescoring.rescore(self, problem, key)

    def at(self, weights: PerObjective) -> PyTree:
        """The candidate that `pick(weights=)` would give if the front had endlessly many rows.

        It evaluates nothing. It comes from the model of the Pareto set that `auto` trains for a
        network, or else is a blend of neighbouring rows. At a gap in the front, and where the
        neighbours are unrelated or differ in a discrete variable, it is the best row itself.

        It works under `jit` and `vmap`, and has a rough derivative by `weights`.

        Args:
            weights: As for `pick`, or (k, m) for k candidates.

        Returns:
            A candidate, or k of them along a first axis.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> result.at([0.45, 0.55]).shape
            (2,)
        """
        return pareto_set.at(self, weights)

    def to_frame(
        self, *, merged: bool = True, constraints: bool = False, log: bool = False
    ) -> "pd.DataFrame":
        """The front as a table, with a row for each point.

        Args:
            merged: If false, it holds every run's own front.
            constraints: Whether to add a column for each constraint's value.
            log: If true, it holds every evaluation in the `log`, in order and with its constraints.

        Returns:
            A pandas frame with a sweep's settings, the seed, the objectives, the variables and any
            `aux`.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> list(result.to_frame())
            ['seed', 'f1', 'f2', 'x1', 'x2']
        """
        return frames.log_frame(self) if log else frames.front_frame(self, merged, constraints)

    def plot(
        self,
        reference: ArrayLike | None = None,
        *,
        color: str | None = None,
        within: PerObjective = None,
        pick: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draws the front: a scatter for two or three objectives, and parallel axes for more.

        Args:
            reference: A front to draw behind it, such as the true one.
            color: The name of a variable, objective, constraint or `aux` to colour the points by,
                as in `to_frame(constraints=True)`.
            within: Limits to draw in. By default, those that steered the run.
            pick: A point to mark: what `pick` has returned, or `True` for the knee within the
                limits.
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The matplotlib axes.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> axes = result.plot(problem.pareto_front(), pick=True)
        """
        return _plots().plot_front(self, reference, ax, color, within, pick)

    def plot_variables(
        self, names: Iterable[str] | None = None, *, along: str | None = None, pick: Any = None
    ) -> "Figure":
        """Draws how each variable and constraint moves along the front, and where it is active.

        Args:
            names: The variables and constraints to show, as in `to_frame(constraints=True)`. By
                default all, or of very many those that move most.
            along: The objective on the horizontal axes; by default the first.
            pick: A point to mark, as for `plot`.

        Returns:
            A matplotlib figure.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> figure = result.plot_variables(along="f2")
        """
        from efjax.results import variable_plots  # matplotlib takes a second to load

        return variable_plots.plot_variables(self, names, along, pick)

    def plot_shares(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draws each member's share of the evaluations over time, averaged over the runs.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> axes = result.plot_shares()
        """
        return _plots().plot_shares(self, ax)

    def plot_convergence(
        self, reference: ArrayLike | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draws the runs' median score and its IQR over time. It needs `snapshot_every`.

        Args:
            reference: A front to measure IGD against. Without one, it draws the hypervolume, or a
                single objective's best value.
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> moead = efjax.moead(10)
            >>> result = efjax.minimize(problem, moead, evaluations=100, snapshot_every=20)
            >>> axes = result.plot_convergence(problem.pareto_front())
        """
        return _plots().plot_convergence(self, reference, ax)

    def save(self, path: Path) -> None:
        """Writes the result as a NumPy archive, without pickle. `Result.load` reads it.

        Args:
            path: The file. One that exists is replaced, whole or not at all.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> result.save("zdt1.npz")
        """
        file.save_result(self, path)

    @staticmethod
    def load(path: Path, *, like: PyTree = None) -> "Result":
        """Reads a saved result, or all that a checkpoint and its journal hold.

        Args:
            path: The file. A checkpoint needs no problem, and its run may be under way.
            like: A candidate, such as `problem.lower`, to restore custom pytree nodes in `x`.

        Returns:
            The result, with NumPy arrays.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> result.save("zdt1.npz")
            >>> efjax.Result.load("zdt1.npz").shape
            (2,)
        """
        return file.load_result(Result, path, like)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        shown = summary.holds_runs(self) and np.any(self.valid) and len(self.names) > 1
        return summary.as_html(self) + (_plots().as_image(self) if shown else "")


def _plots() -> Any:
    """matplotlib takes a second to load."""
    from efjax.results import plots

    return plots
