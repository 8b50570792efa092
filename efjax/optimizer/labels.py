"""What turns a search's bare arrays into a `Result`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from efjax.optimizer.report import Report
from efjax.optimizer.setup import Setup
from efjax.problems.box import UNBOUNDED, WHOLE, Box
from efjax.problems.evaluation import OutputSpec
from efjax.problems.layout import Layout
from efjax.results.data import History, Options, SetModel
from efjax.results.result import Result
from efjax.trees import is_traced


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

    def result(
        self, report: Report, box: Box | None, evaluations: Any, history: History, **more: Any
    ) -> Result:
        """From a report with any leading axes."""
        assert box is not None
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
            set_model=self._set_model(report, box),
            g=report.g,
            h=report.h,
            within=report.within,
            wish=report.wish,
            bounds=self._bounds(report, box),
            **more,
        )

    def _bounds(self, report: Report, box: Box) -> Any:
        xp: Any = jnp if is_traced(box) else np
        box = jax.lax.stop_gradient(box) if xp is jnp else box
        ends = xp.where(box.having(UNBOUNDED), np.nan, xp.stack([box.lower, box.upper]))
        ends = xp.broadcast_to(
            xp.asarray(ends, report.x.dtype), (*report.f.shape[:-2], *ends.shape)
        )
        return None if np.all(box.having(UNBOUNDED)) else self.layout.unflatten(ends)

    def _set_model(self, report: Report, box: Box) -> SetModel:
        xp: Any = jnp if is_traced(box) else np
        box = jax.lax.stop_gradient(box) if xp is jnp else box
        widths = xp.where(box.having(UNBOUNDED), box.upper, box.upper - box.lower)
        widths = xp.asarray(widths * ~box.having(WHOLE), report.x.dtype)
        widths = self.layout.spread(xp.broadcast_to(widths, (*report.f.shape[:-2], box.size)))
        if report.controls is None:
            return SetModel(widths)
        return SetModel(widths, self.layout.unflatten(box.place(report.controls)), report.samples)
