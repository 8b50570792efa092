"""What turns a search's bare arrays into a `Result`."""

from typing import Any, NamedTuple

from efjax.optimizer.search import Report
from efjax.optimizer.setup import Setup
from efjax.problems.evaluation import OutputSpec
from efjax.problems.layout import Layout
from efjax.results.data import History, Options
from efjax.results.result import Result


class Labels(NamedTuple):
    layout: Layout
    form: OutputSpec
    maximize: tuple[bool, ...]
    problem: str | None
    algorithm: str

    @classmethod
    def of(cls, setup: Setup) -> "Labels":
        name = setup.search.algorithm.name
        return cls(setup.space.layout, setup.form, setup.directions, setup.name, name)

    def result(self, report: Report, evaluations: Any, history: History, **more: Any) -> Result:
        """From a report with any leading axes."""
        options = self.layout.options
        return Result(
            x=self.layout.unflatten(report.x),
            f=report.f,
            valid=report.valid,
            violation=report.violation,
            evaluations=evaluations,
            failures=report.failures,
            history=history,
            maximize=self.maximize,
            problem=self.problem,
            algorithm=self.algorithm,
            names=self.form.names or (),
            aux=report.aux,
            standard_error=report.error,
            shortfall=report.shortfall,
            constraints=self.form.constraint_names,
            labels=tuple(map(str, self.layout.labels or ())),
            options=Options(options if any(options) else ()),
            **more,
        )
