"""Where benchmarks keep finished work, so that an interrupted one resumes."""

import re
import subprocess
from pathlib import Path

import numpy as np

import efjax

CACHE = Path(__file__).parent / "cache"
RESULTS = Path(__file__).parent / "results"
FIGURES = Path(__file__).parent.parent / "docs" / "figures"


def cached(name, compute):
    """The array that `compute` returns, computed once. Delete benchmarks/cache to start anew."""
    path = CACHE / (re.sub(r"[^\w/=.-]+", "_", name) + ".npy")
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part.npy")
        np.save(draft, compute())
        draft.replace(path)
    return np.load(path)


def save(frame, name):
    """Writes a table to the results, with the commit that has made it."""
    command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    found = subprocess.run(command, cwd=RESULTS, capture_output=True, text=True)
    frame = frame.assign(commit=found.stdout.strip() or efjax.__version__)
    frame.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
