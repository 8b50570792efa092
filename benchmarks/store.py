"""Where benchmarks keep finished work, so that an interrupted one resumes, and their results."""

import functools
import hashlib
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
CACHE = Path(os.environ.get("BENCHMARK_CACHE", ROOT / "benchmarks" / "cache"))
RESULTS = ROOT / "benchmarks" / "results"
FIGURES = ROOT / "docs" / "figures"


def kept(name, compute):
    """What `compute` returns, as JSON gives it back. It is computed once: this is for peers."""
    path = CACHE / (re.sub(r"[^\w/=.-]+", "_", name) + ".json")
    if not path.exists():
        text = json.dumps(compute(), default=lambda array: np.asarray(array).tolist())
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(text)
        draft.replace(path)
    return json.loads(path.read_text())


def measured(name, compute):
    """As `kept`, for efjax's own runs: they are made again when its source has changed."""
    return kept(f"efjax-{source_digest()}/{name}", compute)


@functools.cache
def source_digest():
    source = b"".join(path.read_bytes() for path in sorted(ROOT.glob("efjax/**/*.py")))
    return hashlib.sha256(source).hexdigest()[:12]


def gathered(name, cells):
    """A table of the rows that each cell, a function, gives. Each is `measured`."""
    rows = []
    for case, compute in cells.items():
        found = measured(f"{name}/{case}", lambda compute=compute: list(compute()))
        rows += [{"case": case} | row for row in found]
        print(f"{name}: {case}", flush=True)
    return pd.DataFrame(rows)


def save(frame, name):
    """Writes a table to the results, with the commit that has made it."""

    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True).stdout

    commit = git("rev-parse", "--short", "HEAD").strip() or "unknown"
    commit += "-edited" if git("status", "--porcelain", "efjax") else ""
    frame.assign(commit=commit).to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.5g")
