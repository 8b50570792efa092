"""A limit on the time of a call, which works in any worker: a thread, a process or Dask's."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from efjax.problems.evaluation import Evaluation

TIMED_OUT = Evaluation(np.nan)


def call_within(seconds: float, call: Callable[..., Evaluation], *arguments: Any) -> Evaluation:
    """Returns `call(*arguments)`, or a failure if that takes more than `seconds`.

    The call runs in a thread of its own, so the worker is free again even if it never returns.
    One that is given up gets a `SystemExit` at its next line of Python.
    """
    outputs: list[Evaluation] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            outputs.append(call(*arguments))
        except BaseException as error:
            errors.append(error)

    # As a daemon, it does not keep its process from ending.
    thread = threading.Thread(target=run, name="efjax-call", daemon=True)
    thread.start()
    try:
        thread.join(seconds)
        if errors:
            raise errors[0]
        return outputs[0] if outputs else TIMED_OUT
    finally:
        if not outputs and not errors:
            _ask_to_exit(thread)


def _ask_to_exit(thread: threading.Thread) -> None:
    """Otherwise an endless loop in Python would slow down all later calls in this process."""
    if thread.ident is not None and hasattr(ctypes, "pythonapi"):
        target, error = ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(target, error)
