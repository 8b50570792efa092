"""The built-in problems by name."""

import difflib
import inspect
from collections.abc import Callable, Iterable

from efjax.problems.suites import dtlz, engineering, lircmop, mw, uf, wfg, zdt
from efjax.problems.suites.benchmark import Benchmark

PAPER = (*zdt.NAMES, *dtlz.NAMES, *wfg.NAMES, *uf.NAMES)
ENGINEERING = engineering.NAMES
LIRCMOP = lircmop.NAMES
MW = mw.NAMES

_BUILDERS: dict[str, Callable[..., Benchmark]] = {
    name: suite.build
    for suite in (zdt, dtlz, wfg, uf, engineering, lircmop, mw)
    for name in suite.NAMES
}


def names() -> tuple[str, ...]:
    """Lists the built-in problems.

    Returns:
        Every name that `get` knows.

    Examples:
        >>> efjax.problems.names()[:3]
        ('zdt1', 'zdt2', 'zdt3')
    """
    return tuple(_BUILDERS)


def get(name: str, **sizes: int) -> Benchmark:
    """Builds a test problem of the ZDT, DTLZ, WFG, UF, RE, LIR-CMOP or MW suite.

    Args:
        name: One of `names()`, in any letter case.
        **sizes: ZDT, UF and LIR-CMOP take `variables`, DTLZ and MW also `objectives`, and WFG also
            `position`, the number of its position variables. With none, it is as published.

    Returns:
        A `Problem` that also has a `population`, a budget in `evaluations` and, where it is known,
        a `pareto_front()`.

    Examples:
        >>> problem = efjax.problems.get("dtlz2", objectives=5)
        >>> problem.variables, problem.objectives
        (14, 5)
    """
    if not isinstance(name, str):
        raise TypeError(f"Name the problem with a string such as 'zdt1', not {name!r}.")
    key = name.strip().lower()
    if key not in _BUILDERS:
        raise ValueError(
            f"There is no problem {name!r}.{_suggestion(key, _BUILDERS)} "
            f"The built-in problems are {', '.join(_BUILDERS)}."
        )
    _, *accepted = inspect.signature(_BUILDERS[key]).parameters
    for size in sizes:
        if size not in accepted:
            remedy = f"It takes only {', '.join(accepted)}" if accepted else "Its size is fixed"
            raise ValueError(f"{key} has no size `{size}`.{_suggestion(size, accepted)} {remedy}.")
    return _BUILDERS[key](key, **sizes)


def _suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known))
    return f" Did you mean {' or '.join(close)}?" if close else ""
