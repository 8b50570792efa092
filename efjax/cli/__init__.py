"""The `efjax` command."""

import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from tqdm.auto import tqdm

from efjax.cli.arguments import build_parser
from efjax.cli.loading import is_users_module

BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has ± and ≈
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options = build_parser().parse_args(argv)
            code = options.command(options) or 0
            sys.stdout.flush()
            return code
    except KeyboardInterrupt:
        print("efjax: interrupted", file=sys.stderr)
        return INTERRUPTED
    except (ValueError, TypeError, OSError, MemoryError) as error:
        if not _is_refusal(error):
            raise
        if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        print(f"efjax: error: {_one_line(error)}", file=sys.stderr)
        return BAD_INPUT


def _is_refusal(error: Exception) -> bool:
    """Whether efjax turned its input down. Any other error is a bug, and needs its traceback."""
    modules = [frame.f_globals for frame, _ in traceback.walk_tb(error.__traceback__)]
    packages = [module.get("__name__", "").partition(".")[0] for module in modules]
    if isinstance(error, OSError):
        packages = [name for name in packages if name not in ("pathlib", "os", "genericpath")]
    return packages[-1] == "efjax" and not any(map(is_users_module, modules))


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return " ".join(str(error).split())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tqdm.write(f"efjax: warning: {message}", file=sys.stderr)
