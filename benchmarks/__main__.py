"""Runs one benchmark, prints its table, and writes its runs to benchmarks/results."""

import argparse
import importlib
import inspect
import sys
import warnings
from pathlib import Path

BENCHMARKS = {  # by their module
    "gauntlet": ["gauntlet", "ablations"],
    "cases": ["cases"],
    "suites": ["coco", "paper", "constraints", "discrete", "few"],
    "learning": ["noise", "policy", "pareto_set", "two_tasks"],
    "costly": ["samplers", "asynchronous", "workers", "steps"],
    "steering": ["steering"],
    "speed": ["speed", "wait", "own_loop", "large"],
    "accelerators": ["a100", "tpu"],
    "reproduction": ["reproduce", "faithful"],
}


def numbers(text):
    """Reads "0:40", "3,7,9" or both kinds together."""
    spans = [[int(end) for end in part.split(":")] for part in text.split(",")]
    return [number for span in spans for number in (range(*span) if len(span) > 1 else span)]


OPTIONS = {  # A benchmark has those that its function takes.
    "fronts": {"type": Path, "help": "a folder of published fronts, such as zdt1.csv"},
    "draws": {"type": numbers, "help": "such as 0:40 or 3,7,9; then nothing is written"},
    "only": {"nargs": "+", "help": "run just these; then nothing is written"},
    "peer_seeds": {"type": int, "help": "the seeds of the slow peers"},
    "rounds": {"type": int, "help": "how often to repeat the measurement"},
}


def main(arguments):
    modules = {name: module for module, names in BENCHMARKS.items() for name in names}
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("name", choices=modules, help="NAME --help says what it measures")
    name = parser.parse_args(arguments[:1]).name
    # Only this module is imported, so only its own peers need be installed.
    benchmark = getattr(importlib.import_module(f"benchmarks.{modules[name]}"), name)
    parser = argparse.ArgumentParser(f"{parser.prog} {name}", description=benchmark.__doc__)
    for option, parameter in inspect.signature(benchmark).parameters.items():
        default = {"default": parameter.default, "required": parameter.default is parameter.empty}
        parser.add_argument("--" + option.replace("_", "-"), **OPTIONS[option], **default)
    warnings.simplefilter("ignore")
    benchmark(**vars(parser.parse_args(arguments[1:])))


if __name__ == "__main__":
    main(sys.argv[1:])
