"""Sets up a virtual environment in .venv, and runs efjax or its checks there.

python3 dev.py run zdt1 --seeds 30 --out out    # any efjax command
python3 dev.py check                            # lint, type check and tests
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
IN_PARALLEL = "-nauto", "--maxprocesses=4", "--dist=loadfile", "--no-loadscope-reorder"
CHECKS = (
    ["ruff", "check", "."],
    ["ruff", "format", "--check", "."],
    ["mypy"],
    ["lint-imports"],
    ["pytest", "-q", "-m", "not slow", *IN_PARALLEL],
)


def call(program: str, *arguments: str, folder: Path | None = None) -> None:
    if code := subprocess.call([PROGRAMS / program, *arguments], cwd=folder):
        sys.exit(code)


def install(extras: str) -> None:
    """Install the project, unless that was done since pyproject.toml last changed."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{wanted[:12]}"
    if stamp.exists():
        return
    print("Setting up .venv ...", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    options = "--quiet", "--no-compile", "--editable"
    call("python", "-m", "pip", "install", *options, f".{extras}", folder=ROOT)
    stamp.touch()


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("efjax needs Python 3.11 or later.")
    if arguments == ["check"]:
        install("[dev]")
        for check in CHECKS:
            call(*check, folder=ROOT)
    else:
        install("")
        call("python", "-m", "efjax", *arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
