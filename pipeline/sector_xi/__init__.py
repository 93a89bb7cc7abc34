"""A daily risk index for each stock-market sector, and elliptical moment estimators."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"
__all__ = ["__version__", "load_history", "load_index", "realized_xi"]

# Resolved on first use, so that the command line starts without pandas.
_FUNCTIONS = {
    "realized_xi": "index",
    "load_history": "store.history",
    "load_index": "store.history",
}
_PACKAGES = {
    "config",
    "correlations",
    "errors",
    "factors",
    "index",
    "industries",
    "ingest",
    "moments",
    "outlook",
    "portfolios",
    "simulate",
    "themes",
    "volatility",
}


def __getattr__(name: str) -> Any:
    if name in _FUNCTIONS:
        return getattr(import_module(f"{__name__}.{_FUNCTIONS[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_PACKAGES})
