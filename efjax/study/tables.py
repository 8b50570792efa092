"""Tables like the paper's Table III, from any tidy frame of runs."""

import dataclasses
import html
import pathlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from efjax import checks
from efjax.points import write_csv
from efjax.results.scores import ESTIMATE, INDICATORS, median_and_iqr
from efjax.storage import Path
from efjax.study import formats
from efjax.study.statistics import BETTER, SIMILAR, WORSE, holm_adjusted, rank_sum

if TYPE_CHECKING:
    import pandas as pd

VERDICTS = {"better": BETTER, "similar": SIMILAR, "worse": WORSE}


def make_table(
    frame: "pd.DataFrame",
    indicator: str = "igd",
    *,
    baseline: Any = None,
    holm: bool = False,
    alpha: float = 0.05,
    higher_is_better: bool | None = None,
    problems: Sequence[Any] | None = None,
    algorithms: Sequence[Any] | None = None,
    notes: Sequence[str] = (),
) -> "Table":
    """Compares algorithms by medians, ranks and Wilcoxon's rank-sum test, from any frame of runs.

    Args:
        frame: A row for each run, with the columns "problem", "algorithm" and `indicator`.
        indicator: The column to compare.
        baseline: The algorithm that the others are tested against; by default the last.
        holm: Correct each problem's tests, as one family, by Holm's method.
        alpha: The level of the two-sided test.
        higher_is_better: By default true of "hypervolume" alone. NaN counts as the worst value.
        problems, algorithms: The rows and columns to show; by default all, in the frame's order.
        notes: Lines to print below the table.

    Returns:
        A `Table`.

    References:
        Holm, "A simple sequentially rejective multiple test procedure", Scandinavian Journal of
        Statistics, 1979.

    Examples:
        >>> import pandas
        >>> runs = {"problem": "beam", "algorithm": list("aaaabbbb"), "igd": range(8)}
        >>> efjax.study.make_table(pandas.DataFrame(runs)).cells.loc[("beam", "a"), "mark"]
        '+'
    """
    import pandas as pd

    for column in ("problem", "algorithm", indicator):
        checks.one_of("column", column, frame.columns)
    problems = list(frame["problem"].unique() if problems is None else problems)
    algorithms = list(frame["algorithm"].unique() if algorithms is None else algorithms)
    if not problems or not algorithms:
        raise ValueError("The frame has no runs to make a table of.")
    baseline = (
        algorithms[-1] if baseline is None else checks.one_of("baseline", baseline, algorithms)
    )
    alpha = checks.within("alpha", alpha, 0, 1)
    higher = indicator == "hypervolume" if higher_is_better is None else higher_is_better
    sign = -1 if higher else 1
    losses = (sign * frame[indicator].astype(float)).fillna(np.inf)
    groups = losses.groupby([frame["problem"], frame["algorithm"]], observed=True)
    samples = {place: group.to_numpy() for place, group in groups}
    rows = {}
    for problem in problems:
        row = {name: samples[problem, name] for name in algorithms if (problem, name) in samples}
        rows[problem] = _judge(row, baseline, holm, alpha).reindex(algorithms)
    cells = pd.concat(rows, names=["problem", "algorithm"])
    cells = cells.assign(
        runs=cells["runs"].fillna(0).astype(int), median=sign * cells["median"] + 0
    )
    if indicator == "hypervolume" and ESTIMATE in frame:
        sampled = frame.loc[frame[ESTIMATE].eq(True), "problem"].unique()
        named = ", ".join(str(problem) for problem in problems if problem in sampled)
        notes = [*notes, f"The hypervolume is an estimate on: {named}."] if named else notes
        cells[ESTIMATE] = cells.index.get_level_values("problem").isin(sampled)
    return Table(cells.fillna({"mark": ""}), indicator, baseline, holm, alpha, tuple(notes))


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Medians, ranks and tests, from `Study.table` or `make_table`. Print it, or `save` it.

    Attributes:
        cells: By (problem, algorithm): runs, median, iqr, rank, and p and mark against the
            baseline. The mark is "+" where the algorithm is better, "≈" or "−".
        indicator, baseline, holm, alpha, notes: As `make_table` was given them.

    Examples:
        >>> import pandas
        >>> runs = {"problem": "beam", "algorithm": list("aaaabbbb"), "igd": range(8)}
        >>> table = efjax.study.make_table(pandas.DataFrame(runs))
        >>> table.wide("median").to_numpy().tolist()
        [[1.5, 5.5]]
        >>> table.save("igd.tex")
    """

    cells: "pd.DataFrame"
    indicator: str
    baseline: Any
    holm: bool
    alpha: float
    notes: tuple[str, ...]

    def wide(self, column: str = "median") -> "pd.DataFrame":
        """Lays out one column of `cells`.

        Args:
            column: "runs", "median", "iqr", "rank", "p" or "mark".

        Returns:
            A frame with a row for each problem and a column for each algorithm.

        Examples:
            >>> import pandas
            >>> runs = {"problem": "beam", "algorithm": list("aaabbb"), "igd": range(6)}
            >>> efjax.study.make_table(pandas.DataFrame(runs)).wide("rank").loc["beam"].to_dict()
            {'a': 1.0, 'b': 2.0}
        """
        problems, algorithms = map(self.cells.index.unique, ("problem", "algorithm"))
        return self.cells[column].unstack().reindex(index=problems, columns=algorithms)

    @property
    def summary(self) -> "pd.DataFrame":
        """For each algorithm: average_rank, and how often it is better, similar and worse.

        The average leaves out problems on which a cell is missing, whose ranks are not comparable.
        """
        ranks, marks = self.wide("rank"), self.wide("mark")
        average = ranks.dropna(axis=1, how="all").dropna().mean().reindex(ranks.columns)
        counts = {verdict: (marks == mark).sum() for verdict, mark in VERDICTS.items()}
        return average.to_frame("average_rank").assign(**counts)

    def to_text(self) -> str:
        """Returns the table as it is printed in a terminal.

        Examples:
            >>> import pandas
            >>> runs = {"problem": "beam", "algorithm": list("aaabbb"), "igd": range(6)}
            >>> table = efjax.study.make_table(pandas.DataFrame(runs))
            >>> print(table.to_text().splitlines()[3])
            beam                  1.00e0 ± 1.0e0 (1) ≈  4.00e0 ± 1.0e0 (2)
        """
        return formats.as_text(self._sheet())

    def to_markdown(self) -> str:
        """Returns the table and its caption in Markdown.

        Examples:
            >>> import pandas
            >>> runs = {"problem": "beam", "algorithm": list("aaabbb"), "igd": range(6)}
            >>> table = efjax.study.make_table(pandas.DataFrame(runs))
            >>> print(table.to_markdown().splitlines()[2])
            | beam | **1.00e0 ± 1.0e0 (1) ≈** | 4.00e0 ± 1.0e0 (2) |
        """
        return formats.as_markdown(self._sheet())

    def to_latex(self) -> str:
        r"""Returns a `tabular` that needs no package, with the caption as a comment.

        Examples:
            >>> import pandas
            >>> runs = {"problem": "beam", "algorithm": list("aaabbb"), "igd": range(6)}
            >>> table = efjax.study.make_table(pandas.DataFrame(runs))
            >>> print(table.to_latex().splitlines()[6])
            beam & $\mathbf{1.00\mathrm{e}{0}} \pm 1.0\mathrm{e}{0}\ (1)^{\approx}$ & ... \\
        """
        return formats.as_latex(self._sheet())

    def save(self, path: Path) -> None:
        """Writes the table to a file.

        Args:
            path: Its suffix chooses the format: .txt, .md or .tex; or .csv, which holds `cells`
                beside `summary`, unrounded.

        Examples:
            >>> import pandas
            >>> runs = {"problem": "beam", "algorithm": list("aaabbb"), "igd": range(6)}
            >>> efjax.study.make_table(pandas.DataFrame(runs)).save("igd.csv")
            >>> pandas.read_csv("igd.csv")["median"].tolist()
            [1.0, 4.0]
        """
        target = pathlib.Path(path)
        texts = {".txt": self.to_text, ".md": self.to_markdown, ".tex": self.to_latex}
        suffix = checks.one_of("table format", target.suffix.lower(), [".csv", *texts])
        target.parent.mkdir(parents=True, exist_ok=True)
        if suffix == ".csv":
            # A spreadsheet would take a lone "+" for the start of a formula.
            words = {mark: verdict for verdict, mark in VERDICTS.items()}
            write_csv(self.cells.replace({"mark": words}).join(self.summary), target)
        else:
            target.write_text(texts[suffix]() + "\n", "utf-8")

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.to_text())}</pre>"

    def _sheet(self) -> formats.Sheet:
        summary, best = self.summary, self.wide("rank").min(axis=1)
        body = [
            (str(problem), [self._entry(cell, best[problem]) for _, cell in row.iterrows()])
            for problem, row in self.cells.groupby("problem", sort=False, observed=True)
        ]
        ranks = ["n/a" if np.isnan(rank) else f"{rank:.2f}" for rank in summary["average_rank"]]
        counts = [
            "baseline" if name == self.baseline else "/".join(map(str, row))
            for name, *row in summary[list(VERDICTS)].itertuples()
        ]
        footer = [("average rank", ranks), ("better/similar/worse", counts)]
        caption = [
            f"{INDICATORS.get(self.indicator, self.indicator)}: median ± IQR (rank).",
            f"{BETTER} better than, {SIMILAR} similar to, {WORSE} worse than {self.baseline}, by a "
            f"two-sided Wilcoxon rank-sum test at {100 * self.alpha:g}%"
            + (", with Holm's correction." if self.holm else "."),
            *self.notes,
        ]
        if len(summary) == 1:
            footer, caption = [], [caption[0], *self.notes]
        return formats.Sheet(list(map(str, summary.index)), body, footer, caption)

    def _entry(self, cell: "pd.Series", best_rank: float) -> formats.Entry | None:
        if not cell["runs"]:
            return None
        # Hypervolumes crowd below their ceiling, and differ only in the later digits.
        fixed = self.indicator == "hypervolume" and abs(cell["median"]) < 100
        median = f"{cell['median']:.4f}" if fixed else formats.scientific(cell["median"], 2)
        iqr = formats.scientific(cell["iqr"], 1)
        return formats.Entry(
            median, iqr, f"{cell['rank']:g}", cell["mark"], cell["rank"] == best_rank
        )


def _judge(
    losses: dict[Any, np.ndarray], baseline: Any, holm: bool, alpha: float
) -> "pd.DataFrame":
    """One problem's row, from each algorithm's sample."""
    import pandas as pd

    rivals = [name for name in losses if name != baseline and baseline in losses]
    tests = [rank_sum(losses[name], losses[baseline]) for name in rivals]
    p = np.array([value for value, _ in tests])
    p = holm_adjusted(p) if holm else p
    marks = [
        SIMILAR if value >= alpha else BETTER if ahead else WORSE
        for value, (_, ahead) in zip(p, tests, strict=True)
    ]
    figures = [(len(sample), *median_and_iqr(sample)) for sample in losses.values()]
    row = pd.DataFrame(figures, list(losses), ["runs", "median", "iqr"], float)
    return row.assign(
        rank=row["median"].rank(), p=pd.Series(p, rivals), mark=pd.Series(marks, rivals, object)
    )
