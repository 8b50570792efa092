"""`efjax list`."""

import argparse
import inspect

from efjax import algorithms
from efjax.algorithms.catalog import DEFAULT
from efjax.cli.printing import print_facts
from efjax.study.entries import SUITES


def list_names(options: argparse.Namespace) -> None:
    """Name the built-in problems and algorithms."""
    print("Problems, by suite")
    suites = {suite: " ".join(names) for suite, names in SUITES.items()}
    print_facts(suites | {"paper": f"the {len(SUITES['paper'])} problems above"})
    print(f"\nAlgorithms (default: {DEFAULT})")
    print_facts({name: _summary(name) for name in algorithms.names()})


def _summary(name: str) -> str:
    return (inspect.getdoc(algorithms.REGISTRY[name]) or "").partition("\n")[0]
