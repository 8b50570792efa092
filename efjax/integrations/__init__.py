"""efjax inside other tools. Each tool is an extra, and is imported at the first use of its name."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from efjax.integrations.optuna_sampler import OptunaSampler

__all__ = ["OptunaSampler"]


def __getattr__(name: str) -> Any:
    if name != "OptunaSampler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from efjax.integrations.optuna_sampler import OptunaSampler
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "optuna":
            raise
        raise ModuleNotFoundError(
            "OptunaSampler needs Optuna. Install it with: pip install 'efjax[optuna]'",
            name="optuna",
        ) from None
    return OptunaSampler
