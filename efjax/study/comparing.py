"""Running problems × algorithms × seeds, a cell at a time."""

import pathlib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import jax
from tqdm.auto import tqdm

from efjax import checks
from efjax.framework.algorithm import Algorithm
from efjax.problems import Problem
from efjax.problems.meshes import mesh_set_aside
from efjax.runner import processes
from efjax.runner.diagnostics import warn_about
from efjax.runner.memory import refuse_if_too_large
from efjax.runner.observers import checked_progress
from efjax.runner.plan import make_plan, seed_list
from efjax.storage import FileFormatError, Path
from efjax.study import entries
from efjax.study.cells import Cell, Job, set_aside
from efjax.study.manifest import CELLS, MANIFEST, Manifest, Place
from efjax.study.measuring import environment
from efjax.study.study import Study, StudyWarning


def compare(
    problems: entries.Problems,
    algorithms: entries.Algorithms,
    *,
    seeds: int | Iterable[int] = 30,
    evaluations: int | None = None,
    directory: Path | None = None,
    references: Mapping[Any, Any] | None = None,
    snapshot_every: int | None = None,
    progress: bool | None = None,
    verify: bool = True,
) -> Study:
    """Runs every algorithm on every problem, for each seed.

    One algorithm's runs on one problem are a cell. A cell that fails is warned about and listed in
    `Study.errors`, and the others go on.

    Args:
        problems: Names or `Problem`s, as a list or as a dict from labels. The names of suites, such
            as "zdt" and "paper", stand for their problems.
        algorithms: Names or algorithms, as a list or as a dict from labels.
        seeds: The number of runs in each cell, or their seeds.
        evaluations: The budget of each run; by default each problem's own.
        directory: Where each finished cell is stored, and taken from if it is there already.
        references: From a problem or its label to the front to measure against, as points or a
            file. The default is the true front where known, else the merged front of all runs.
        snapshot_every: Keep the front about once in so many evaluations, for
            `Study.plot_convergence`.
        progress: Whether to show a bar. By default a terminal gets one.
        verify: Before a stored cell of a Python objective is reused, call the objective once or
            twice to see that it is the same.

    Returns:
        A `Study`, with the results, their scores, tables and plots.

    Examples:
        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> rivals = {"bold": efjax.moead(10, scale=0.9), "usual": efjax.moead(10)}
        >>> study = efjax.compare([problem], rivals, seeds=2, evaluations=100)
        >>> study
        Study of 1 problem × 2 algorithms × 2 seeds...
    """
    hidden = None if checked_progress(progress) is None else not progress  # None: off a terminal
    by_label, rivals = entries.label_problems(problems), entries.label_algorithms(algorithms)
    settings = {
        "problems": list(by_label),
        "algorithms": list(rivals),
        "seeds": seed_list(seeds),
        "evaluations": _optional_count("evaluations", evaluations),
        "snapshot_every": _optional_count("snapshot_every", snapshot_every),
    }
    folder = None if directory is None else pathlib.Path(directory)
    if folder and (folder / MANIFEST).exists():
        Manifest.load(folder)  # refuses to replace a file that it does not understand
    manifest = Manifest(
        settings, environment(), entries.given_references(by_label, references or {})
    )
    jobs = _plan_jobs(by_label, rivals, manifest, verify)
    for label, problem in by_label.items():
        if label not in manifest.references and (known := entries.true_reference(problem)):
            manifest.references[label] = known
    bar = tqdm(total=len(jobs), unit="cell", disable=jax.process_index() > 0 or hidden)
    with bar, mesh_set_aside():
        return Study(manifest, _finish_jobs(jobs, manifest, folder, bar))


def _plan_jobs(
    problems: dict[str, Problem], algorithms: dict[str, Algorithm], manifest: Manifest, verify: bool
) -> dict[Place, Job]:
    """Plan all cells first: a mistake then shows at once, not hours into the study."""
    settings, jobs, errors = manifest.settings, {}, {}
    for label, problem in problems.items():
        for name, algorithm in algorithms.items():
            try:
                budget, snapshot_every = settings["evaluations"], settings["snapshot_every"]
                with mesh_set_aside(), processes.together(jax.devices()):
                    plan = make_plan(
                        problem, algorithm, budget, snapshot_every=snapshot_every, verify=verify
                    )
                    plan.refuse_if_too_short()
                    refuse_if_too_large(plan, len(settings["seeds"]), None)
                    job = Job.of(plan, settings["seeds"])
                jobs[label, name] = job
            except Exception as error:
                errors[label, name] = error
    if not jobs:
        raise next(iter(errors.values()))
    for place, cause in errors.items():
        _record_failure(manifest, place, cause)
    manifest.files = {place: job.filename() for place, job in jobs.items()}
    return jobs


def _finish_jobs(
    jobs: dict[Place, Job], manifest: Manifest, folder: pathlib.Path | None, bar: tqdm
) -> dict[Place, Cell]:
    _save(manifest, folder)  # now, so that a killed study can be loaded
    cells = {}
    for place, job in jobs.items():
        bar.set_postfix_str(_name(place))
        found = _stored(job, folder and folder / CELLS)
        everywhere = all(processes.gather(found is not None, jax.devices()))
        outcome = found if found and everywhere else _run(job, folder and folder / CELLS)
        if isinstance(outcome, Cell):
            cells[place] = outcome
            if manifest.files[place] != (name := job.filename(outcome)):
                manifest.files[place] = name
                _save(manifest, folder)
            _pass_on_warnings(place, outcome, job)
        else:
            _record_failure(manifest, place, outcome)
            _save(manifest, folder)
        bar.update()
    return cells


def _run(job: Job, folder: pathlib.Path | None) -> Cell | Exception:
    # A Python objective is slow enough for part of a cell to be worth keeping.
    checkpoint = folder / f"{job.stem}.ckpt" if folder and job.plan.problem.on_host else None
    try:
        with processes.together(jax.devices()):
            cell = job.run(checkpoint)
    except Exception as error:
        return error
    _save(cell, folder and folder / job.filename(cell))
    if checkpoint and jax.process_index() == 0:
        checkpoint.unlink(missing_ok=True)
    return cell


def _save(item: Cell | Manifest, path: pathlib.Path | None) -> None:
    if path and jax.process_index() == 0:
        item.save(path)


def _stored(job: Job, folder: pathlib.Path | None) -> Cell | None:
    for path in sorted(folder.glob(f"{job.names}-*.npz")) if folder else ():
        try:
            if job.is_done_by(cell := Cell.load(path)):
                return cell
        except FileFormatError as error:
            cause = str(error).partition(". ")[0].rstrip(".")  # its remedy does not apply here
            name = set_aside(path).name if jax.process_index() == 0 else "a .damaged file"
            checks.warn(
                f"{cause}. It was set aside as {name}, and the cell is run again.", StudyWarning
            )
    return None


def _record_failure(manifest: Manifest, place: Place, error: Exception) -> None:
    manifest.errors[place] = f"{type(error).__name__}: {error}"
    warnings.warn(f"{_name(place)} failed. {manifest.errors[place]}", StudyWarning, stacklevel=4)


def _pass_on_warnings(place: Place, cell: Cell, job: Job) -> None:
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_about(cell.result, job.plan)
    for warning in caught or ():
        warnings.warn(f"{_name(place)}: {warning.message}", warning.category, stacklevel=4)


def _name(place: Place) -> str:
    return f"{place[1]} on {place[0]}"


def _optional_count(name: str, value: int | None) -> int | None:
    return None if value is None else checks.whole(name, value)
