"""What `compare` returns."""

import functools
import html
import itertools
import json
import pathlib
from typing import TYPE_CHECKING, Any

from efjax import checks
from efjax.points import write_csv
from efjax.results.result import Path, Result
from efjax.results.scores import ESTIMATE, INDICATORS, merged_front, run_fronts, score
from efjax.results.summary import counted
from efjax.storage import FileFormatError
from efjax.study.cells import Cell
from efjax.study.entries import Reference
from efjax.study.manifest import CELLS, Manifest, Place
from efjax.study.tables import Table, make_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

COLUMNS = ["problem", "algorithm", "seed", *INDICATORS, "failures", "seconds"]


class StudyWarning(UserWarning):
    """A cell of a study failed or its file was damaged, and the study went on."""


class Study:
    """What `compare` returns: the runs of problems × algorithms × seeds, with tables and plots.

    `study[problem, algorithm]` is the `Result` of one cell. Get a study from `compare` or
    `Study.load`.

    Attributes:
        problems, algorithms: The labels, in the order given.
        cells: The finished cells by (problem, algorithm), each with its settings and timing.
        errors: Why each of the other cells is missing.
        settings, environment: What `compare` was asked, and the versions and device that it had.

    Examples:
        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> rivals = {"bold": efjax.moead(10, scale=0.9), "usual": efjax.moead(10)}
        >>> study = efjax.compare([problem], rivals, seeds=2, evaluations=100)
        >>> study["zdt1", "bold"].shape, len(study.frame)
        ((2,), 4)
    """

    def __init__(self, manifest: Manifest, cells: dict[Place, Cell]) -> None:
        self.settings, self.environment = manifest.settings, manifest.environment
        self.problems: list[str] = self.settings["problems"]
        self.algorithms: list[str] = self.settings["algorithms"]
        self.cells, self._references = cells, manifest.references
        self.errors = {
            place: manifest.errors.get(place, "It has not been run yet.")
            for place in itertools.product(self.problems, self.algorithms)
            if place not in cells
        }

    @classmethod
    def load(cls, directory: Path) -> "Study":
        """Opens a stored study. Nothing is run or changed.

        Args:
            directory: The one that `compare` was given.

        Returns:
            The study that was last run there, as far as it got.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> rivals = [efjax.moead(10)]
            >>> _ = efjax.compare([problem], rivals, seeds=2, evaluations=100, directory="study")
            >>> efjax.Study.load("study").problems
            ['zdt1']
        """
        folder = pathlib.Path(directory)
        manifest, cells = Manifest.load(folder), {}
        for place, name in manifest.files.items():
            if (path := folder / CELLS / pathlib.Path(name).name).exists():
                try:
                    cells[place] = Cell.load(path)
                except FileFormatError as error:
                    manifest.errors[place] = str(error)
        return cls(manifest, cells)

    def __getitem__(self, place: Place) -> Result:
        if place in self.errors:
            raise KeyError(f"{place[1]} on {place[0]} has no result. {self.errors[place]}")
        return self.cells[checks.one_of("cell", place, self.cells, error=KeyError)].result

    def results(self, problem: str) -> dict[str, Result]:
        """Collects the finished cells of one problem.

        Args:
            problem: Its label.

        Returns:
            A dict from each algorithm's label to its `Result`.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> rivals = {"bold": efjax.moead(10, scale=0.9), "usual": efjax.moead(10)}
            >>> study = efjax.compare([problem], rivals, seeds=2, evaluations=100)
            >>> {label: result.shape for label, result in study.results("zdt1").items()}
            {'bold': (2,), 'usual': (2,)}
        """
        checks.one_of("problem", problem, self.problems)
        return {name: cell.result for (at, name), cell in self.cells.items() if at == problem}

    @functools.cached_property
    def references(self) -> dict[str, Reference]:
        """The `points` that each problem's runs are measured against, and their `source`."""
        found = dict(self._references)
        for problem in self.problems:
            if problem not in found and (results := list(self.results(problem).values())):
                fronts = itertools.chain(*map(run_fronts, results))
                found[problem] = Reference(merged_front(fronts, results[0].maximize), "merged")
        return found

    @functools.cached_property
    def frame(self) -> "pd.DataFrame":
        """A row for each run: problem, algorithm, seed, the columns of `score`, and seconds.

        Seeds run side by side, so each gets an equal part of its cell's time, without compiling.
        """
        import pandas as pd

        parts = []
        for (problem, algorithm), cell in self.cells.items():
            points, seconds = self.references[problem].points, cell.seconds / len(cell.result)
            scores = score(cell.result, points if len(points) else None)
            parts.append(scores.assign(problem=problem, algorithm=algorithm, seconds=seconds))
        if not parts:
            return pd.DataFrame(columns=COLUMNS)
        runs = pd.concat(parts, ignore_index=True)
        marks = {ESTIMATE: runs[ESTIMATE].eq(True)} if ESTIMATE in runs else {}
        return runs[COLUMNS].assign(**marks)

    def table(
        self, indicator: str = "igd", *, baseline: str | None = None, holm: bool = False
    ) -> Table:
        """Compares the algorithms by medians, ranks and Wilcoxon's rank-sum test.

        Args:
            indicator: A column of `frame`: "igd", "igd_plus", "hypervolume", "failures" or
                "seconds".
            baseline: The algorithm that the others are tested against; by default the last.
            holm: Correct each problem's tests, as one family, by Holm's method.

        Returns:
            A `Table`, to print or to save as Markdown, LaTeX or CSV.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> rivals = {"bold": efjax.moead(10, scale=0.9), "usual": efjax.moead(10)}
            >>> study = efjax.compare([problem], rivals, seeds=2, evaluations=100)
            >>> study.table("hypervolume", baseline="usual").wide("median").shape
            (1, 2)
        """
        checks.one_of("indicator", indicator, COLUMNS[3:])
        return make_table(
            self.frame,
            indicator,
            baseline=baseline,
            holm=holm,
            problems=self.problems,
            algorithms=self.algorithms,
            notes=self._notes() if indicator in INDICATORS else (),
        )

    def plot_fronts(self, problem: str) -> "Figure":
        """Draws, for each algorithm, the front of its run with the median IGD.

        Args:
            problem: Its label.

        Returns:
            A matplotlib figure.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> rivals = {"bold": efjax.moead(10, scale=0.9), "usual": efjax.moead(10)}
            >>> study = efjax.compare([problem], rivals, seeds=2, evaluations=100)
            >>> [ax.get_title() for ax in study.plot_fronts("zdt1").axes]
            ['bold on zdt1', 'usual on zdt1']
        """
        return _draw("fronts", self, problem)

    def plot_shares(self, problem: str) -> "Figure":
        """Draws, for each algorithm with several members, their shares of the evaluations.

        Args:
            problem: Its label.

        Returns:
            A matplotlib figure.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> study = efjax.compare([problem], [efjax.moead(10)], seeds=2, evaluations=100)
            >>> study.plot_shares("zdt1")  # MOEA/D has one member, where "auto" has several
            Traceback (most recent call last):
            ValueError: No algorithm on zdt1 has two members. There is nothing to plot.
        """
        return _draw("shares", self, problem)

    def plot_boxes(self, indicator: str = "igd") -> "Figure":
        """Draws, for each problem, a box of each algorithm's scores over the seeds.

        Args:
            indicator: A column of `frame`, as for `table`.

        Returns:
            A matplotlib figure.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> rivals = {"bold": efjax.moead(10, scale=0.9), "usual": efjax.moead(10)}
            >>> study = efjax.compare([problem], rivals, seeds=2, evaluations=100)
            >>> [label.get_text() for label in study.plot_boxes().axes[0].get_xticklabels()]
            ['bold', 'usual']
        """
        return _draw("boxes", self, checks.one_of("indicator", indicator, COLUMNS[3:]))

    def plot_convergence(self, indicator: str = "igd") -> "Figure":
        """Draws each algorithm's median score and its IQR over time. It needs `snapshot_every`.

        Args:
            indicator: "igd", "igd_plus" or "hypervolume".

        Returns:
            A matplotlib figure, with a panel for each problem.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> rivals, budget = [efjax.moead(10)], {"evaluations": 100, "snapshot_every": 20}
            >>> study = efjax.compare([problem], rivals, seeds=1, **budget)
            >>> study.plot_convergence().axes[0].lines[0].get_xdata().tolist()  # evaluations
            [10, 30, 50, 70, 90, 100]
        """
        return _draw("convergence", self, checks.one_of("indicator", indicator, INDICATORS))

    def report(
        self,
        directory: Path,
        *,
        baseline: str | None = None,
        holm: bool = False,
        plots: bool = True,
    ) -> None:
        """Writes runs.csv and settings.json, every table in each format, and every plot.

        Args:
            directory: Where to write them. It is made if need be.
            baseline, holm: As for `table`.
            plots: Whether to draw the plots, which takes most of the time.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> study = efjax.compare([problem], [efjax.moead(10)], seeds=2, evaluations=100)
            >>> study.report("report", plots=False)
            >>> np.loadtxt("report/runs.csv", str, delimiter=",", skiprows=1)[:, :3].tolist()
            [['zdt1', 'moead', '0'], ['zdt1', 'moead', '1']]
        """
        folder = pathlib.Path(directory)
        tables = {name: self.table(name, baseline=baseline, holm=holm) for name in INDICATORS}
        (folder / "tables").mkdir(parents=True, exist_ok=True)
        write_csv(self.frame, folder / "runs.csv")
        (folder / "settings.json").write_text(json.dumps(self._record(), indent=1), "utf-8")
        for name, table in tables.items():
            for suffix in (".csv", ".md", ".tex"):
                table.save(folder / "tables" / f"{name}{suffix}")
        if plots and self.cells:
            from efjax.study.figures import save_all

            save_all(self, folder / "plots")

    def __repr__(self) -> str:
        return f"{self._title()}\n\n{self.table()}" + "".join(f"\n{e}" for e in self._failures())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _title(self) -> str:
        sizes = (counted(len(self.settings[f"{n}s"]), n) for n in ("problem", "algorithm", "seed"))
        return f"Study of {' × '.join(sizes)}"

    def _failures(self) -> list[str]:
        return [f"Missing: {name} on {at}. {why}" for (at, name), why in self.errors.items()]

    def _notes(self) -> list[str]:
        merged = ", ".join(name for name, r in self.references.items() if r.source == "merged")
        return [f"The reference is the merged front of all runs on: {merged}."] if merged else []

    def _record(self) -> dict[str, Any]:
        cells = [
            {"problem": problem, "algorithm": algorithm}
            | {name: value for name, value in vars(cell).items() if name != "result"}
            for (problem, algorithm), cell in self.cells.items()
        ]
        return self.settings | {
            "environment": self.environment,
            "references": {name: known.source for name, known in self.references.items()},
            "errors": self._failures(),
            "cells": cells,
        }


def _draw(name: str, study: Study, subject: str) -> "Figure":
    from efjax.study import figures  # with matplotlib, which is slow to import

    return getattr(figures, name)(study, subject)
