"""Generations that overlap: some candidates are out while others are bred.

A run gets here through `asynchronous=True`, `suggest` or `add`, and has had an `Out` since. Its
values come back in any order, and some belong to candidates that no member bred. A step takes in
all that have come. A generation that is whole by then is told in its slots, as ever; all other rows
are told as late ones.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Int

from efjax import random
from efjax.kinds import columns_of, from_steps, snap
from efjax.runner.evaluations import WITHDRAWN, Batch, Candidate, Out, salted
from efjax.runner.plan import Plan
from efjax.runner.python_search import PythonSearch
from efjax.runner.runs import Run, no_shares

Places = Int[np.ndarray, " k"]


def hand_out(search: PythonSearch, run: Run, rows: Iterable[int], numbered: bool = False) -> Run:
    """The run with some rows of its pending batch out. If `numbered`, each gets the next number."""
    batch, out = run.pending, run.out or Out({})
    assert batch is not None
    members = _members(search, run)
    candidates, suggested = dict(out.candidates), out.suggested
    for row in rows:
        number = suggested if numbered else -1
        candidates[batch.keys[row]] = Candidate(batch.unit[row], batch.x[row], members[row], number)
        suggested += numbered
    return run.but(out=out._replace(candidates=candidates, suggested=suggested))


def unused_rows(run: Run) -> list[int]:
    """Those of the pending batch that are neither out nor evaluated, each candidate once."""
    out, known = run.out.candidates if run.out else {}, run.evaluations.places
    first: dict[bytes, int] = {}
    for row, key in enumerate(run.pending.keys if run.pending else ()):
        if key not in out and key not in known:
            first.setdefault(key, row)
    return list(first.values())


def awaited(run: Run) -> dict[bytes, Candidate]:
    """The candidates that are out, and have no values yet."""
    out, known = run.out.candidates if run.out else {}, run.evaluations.places
    return {key: c for key, c in out.items() if key not in known and c.number != WITHDRAWN}


def has_strays(run: Run) -> bool:
    """Whether values await a step that belong to no candidate that is out, as from a journal."""
    out = run.out
    return out is not None and not out.candidates.keys() >= {*run.evaluations.keys_from(run.taken)}


def has_left_its_journal(run: Run) -> bool:
    """Whether a resumed run breeds other candidates than its journal holds, as on other hardware.

    A synchronous run otherwise finds each generation's values there, up to the one that was cut.
    """
    evaluations = run.evaluations
    if run.out is not None or run.state is None or run.pending is None:
        return False
    if len(evaluations) == run.taken or not unused_rows(run):
        return False
    strays = set(evaluations.keys_from(run.taken)).difference(run.pending.keys)
    return any(evaluations.places[key] in evaluations.x for key in strays)


def can_step(search: PythonSearch, run: Run) -> bool:
    """Whether it has a state, or half of the values that a first population is made of."""
    needed = run.evaluations.free + search.plan.search.first_size
    return run.begun or 2 * len(run.evaluations) >= needed


def with_larger_sample(search: PythonSearch, run: Run) -> tuple[Run, int]:
    """As `propose`, before any step can be made: the first sample grows by a Latin hypercube."""
    batch, shape = run.pending, (search.plan.search.slots, search.plan.search.variables)
    assert batch is not None
    generator = np.random.default_rng([run.seed, 0, len(batch.keys)])
    unit = (np.argsort(generator.random(shape), axis=0) + generator.random(shape)) / shape[0]
    unbounded = columns_of(search.kinds, shape[1], "unbounded")
    unit = np.where(unbounded, from_steps(generator.normal(size=shape)), unit)
    more = search.batch(snap(search.kinds, unit).astype(batch.unit.dtype))
    return search.with_pending(run, batch.joined(more), False, len(batch.keys))


def step(search: PythonSearch, run: Run) -> Run:
    """The run after it has taken in all its values. Pending rows that are not out are dropped."""
    assert run.out is not None
    evaluations, out, batch = run.evaluations, run.out, run.pending
    count, charged = len(evaluations), run.charged
    keys = evaluations.keys_from(run.taken)
    bred = {evaluations.places[key]: out.candidates[key] for key in keys if key in out.candidates}
    new = np.arange(run.taken, count, dtype=np.int32)
    run = search.scaled(run, new)
    with search.computing():
        if batch is not None and _is_whole(search, run):
            in_slots = {evaluations.places[key] for key in batch.keys}
            run = search.absorb(run, count)
            late = np.array([place for place in new if place not in in_slots], np.int32)
            run = _told_late(search, run, late, bred) if len(late) else run
        elif run.begun:
            run = _told_late(search, _closed(search, run, new, bred), new, bred)
        else:
            run, late = _begun(search, run, new, bred)
            run = _told_late(search, run, late, bred) if len(late) else run
    # A batch is charged when it is closed, so that what is still out has been paid for.
    left = awaited(run)
    charged = max(charged + len(batch.keys if batch else ()), count - evaluations.free + len(left))
    return run.but(out=out._replace(candidates=left), charged=charged)


def opened(search: PythonSearch, run: Run) -> Run:
    """An `AskTell`'s run with an `Out`. A batch that has been asked for stays out."""
    if run.out is not None:
        return run
    run = run.but(out=Out({}, asked=run.pending))
    return run if run.pending is None else hand_out(search, run, range(len(run.pending.keys)))


def suggest(search: PythonSearch, run: Run, count: int) -> tuple[Run, list[Candidate], int]:
    """The run with so many more candidates out, those candidates, and how many are repeats."""
    run, given, repeats = opened(search, run), list[Candidate](), 0
    while len(given) < count:
        run, is_used_up = _with_unused_rows(search, run)
        rows = unused_rows(run)[: count - len(given)]
        run = hand_out(search, run, rows, numbered=True)
        assert run.out is not None and run.pending is not None
        given += [run.out.candidates[run.pending.keys[row]] for row in rows]
        repeats += is_used_up * len(rows)
    return run, given, repeats


def with_asked_batch(search: PythonSearch, run: Run) -> tuple[Run, int]:
    """The run with the rest of a generation out as a batch, and how many rows of it are repeats."""
    run, is_used_up = _with_unused_rows(search, run)
    rows = unused_rows(run)
    run = hand_out(search, run, rows)
    assert run.out is not None and run.pending is not None
    unit, x, keys = run.pending
    asked = Batch(unit[rows], x[rows], [keys[row] for row in rows])
    return run.but(out=run.out._replace(asked=asked)), is_used_up * len(rows)


def withdraw(run: Run, keys: list[bytes]) -> Run:
    """The run that no longer awaits some candidates. Its next step forgets them."""
    if run.out is None:
        return run
    marked = {key: run.out.candidates[key]._replace(number=WITHDRAWN) for key in keys}
    return run.but(out=run.out._replace(candidates=run.out.candidates | marked))


def refuse_unless_possible(plan: Plan, remedy: str) -> None:
    """Starting anew from the good rows, as other algorithms do, would lose all measurements."""
    if plan.setup.noisy and not plan.search.algorithm.takes_late_rows:
        raise ValueError(
            f"Under noise, {plan.search.algorithm.name} repeats and measures whole generations, so "
            f"they cannot overlap. {remedy}, drop `noisy`, or choose another algorithm."
        )


def _with_unused_rows(search: PythonSearch, run: Run) -> tuple[Run, bool]:
    """The run with pending rows to hand out, and whether they are repeats for want of any other."""
    while not unused_rows(run) or _needs_no_more_samples(search, run):
        if run.pending is not None and not can_step(search, run):
            run = with_larger_sample(search, run)[0]
        else:
            if run.begun and run.pending and not awaited(run).keys().isdisjoint(run.pending.keys):
                refuse_unless_possible(search.plan, "First give the values of those that are out")
            has_news = run.pending is not None or len(run.evaluations) > run.taken
            has_starts = not run.begun and run.pending is None and len(search.plan.search.initial)
            if has_news and can_step(search, run) and not has_starts:
                run = step(search, run)
            run = search.propose(run)[0]
        assert run.pending is not None
        if run.pending.keys and search.replaces_repeats and not unused_rows(run):
            return _with_repeats(search, run), True
    return run, False


def _needs_no_more_samples(search: PythonSearch, run: Run) -> bool:
    """Whether added candidates have filled the first population. The user's starts still go out."""
    fitted = search.plan.search
    is_filled = not run.begun and len(run.evaluations) - run.evaluations.free >= fitted.first_size
    return is_filled and min(unused_rows(run)) >= len(fitted.initial)


def _with_repeats(search: PythonSearch, run: Run) -> Run:
    """The run whose last pending rows have keys of their own, so that they can go out again."""
    assert run.pending is not None
    keys = list(run.pending.keys)
    for row in range(max(len(keys) - search.plan.search.slots, 0), len(keys)):
        keys[row] = salted(keys[row], run.generations + 1, row)
    return run.but(pending=run.pending._replace(keys=keys))


def _members(search: PythonSearch, run: Run) -> list[int]:
    """The member that bred each row of the pending batch, or −1."""
    assert run.pending is not None
    count = len(run.pending.keys)
    if run.state is None or count != search.plan.search.slots:
        return [-1] * count
    state = search.asked(run)[1]
    members = search.plan.search.algorithm.bred_by(state.packing.tree(state.on_host()).state)
    return [0] * count if members is None else np.asarray(members).tolist()


def _is_whole(search: PythonSearch, run: Run) -> bool:
    """An asynchronous run's generations seldom are, so it does not compile that step at all."""
    assert run.pending is not None
    size = search.plan.search.slots if run.begun else search.plan.search.first_size
    keys, known = run.pending.keys, run.evaluations.places
    fits = len(keys) == size and (run.state is not None or not run.begun)
    return fits and not search.plan.asynchronous and all(key in known for key in keys)


def _begun(
    search: PythonSearch, run: Run, new: Places, bred: dict[int, Candidate]
) -> tuple[Run, Places]:
    """The run with a first state, and the places that are left over. Too few rows are repeated."""
    size = search.plan.search.first_size
    usable = _with_candidates(run, new, bred)
    places = np.resize(np.concatenate([search.starts, usable]), len(search.starts) + size)
    first = _points(search, run, places, bred), search.values(run, places)
    state = search.steps_of(run).begin(random.seed_words(run.seed), *first)
    run = search.extended(run, new, no_shares(search.plan.search))
    return run.but(state=state), usable[size:]


def _closed(search: PythonSearch, run: Run, new: Places, bred: dict[int, Candidate]) -> Run:
    """The run without its pending batch, and with a step in its history for these evaluations."""
    shares = np.zeros_like(no_shares(search.plan.search))
    for member in (each.member for each in bred.values() if 0 <= each.member < shares.size):
        shares[0, member] += 1 / len(new)
    if run.state is None:
        state = None
    else:
        state = run.state if run.pending is None else search.asked(run)[1]
    return search.extended(run, new, shares).but(state=state)


def _told_late(search: PythonSearch, run: Run, late: Places, bred: dict[int, Candidate]) -> Run:
    """The run whose state has seen these evaluations. It moves on even if there are none."""
    late, slots = _with_candidates(run, late, bred), search.plan.search.slots
    # Programs have fixed shapes, so the rows come in whole generations.
    places = np.full(max(-(-len(late) // slots), 1) * slots, -1, np.int32)
    places[: len(late)] = late
    unit = _points(search, run, places, bred)
    if run.state is None or not search.plan.search.algorithm.takes_late_rows:
        report = run.report if run.state is None else search.with_report(run).report
        assert report is not None and report.good_rows is not None
        unit = np.concatenate([report.good_rows.x, unit])
        places = np.concatenate([report.good_rows.extras["aux"], places])
        return search.restarted(run.but(report=report, reported=-1), unit, places)
    members = np.array([bred[at].member if at in bred else -1 for at in places.tolist()], np.int32)
    state, steps = run.state, search.steps_of(run)
    for first in range(0, len(places), slots):
        some = slice(first, first + slots)
        told: Any = unit[some], search.values(run, places[some]), places[some] >= 0, members[some]
        state, _ = steps.tell(state, *told)
    return run.but(state=state)


def _with_candidates(run: Run, places: Places, bred: dict[int, Candidate]) -> Places:
    """A journal lacks the candidates of a very long run."""
    return places[[place in bred or place in run.evaluations.x for place in places.tolist()]]


def _points(
    search: PythonSearch, run: Run, places: Places, bred: dict[int, Candidate]
) -> np.ndarray:
    """The points of the unit box at some places. Those that only fill a shape lie in its middle."""
    fitted, starts = search.plan.search, search.plan.setup.anchored[1]
    unit = np.full((len(places), fitted.variables), 0.5, fitted.signs.dtype)
    for row, place in enumerate(places.tolist()):
        if place in bred:
            unit[row] = bred[place].unit
        elif place >= run.evaluations.free:
            unit[row] = search.encoded(run.evaluations.x[place])
        elif place >= 0:
            unit[row] = starts[place]
    return unit
