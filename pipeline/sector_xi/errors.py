"""Errors whose message is written for the user, each with its exit code."""

from collections.abc import Iterable


class SectorXiError(Exception):
    """The run failed."""

    exit_code = 1


class InputError(SectorXiError, ValueError):
    """Data or arguments that cannot be used as they are."""

    exit_code = 2


class ConfigError(InputError):
    """A setting that is unknown, invalid, or at odds with the store."""


class SourceError(SectorXiError):
    """A live source did not deliver."""


class StoreError(SectorXiError):
    """The workspace is busy, damaged, or cannot be written."""


def name_some(names: Iterable[object], most: int = 8) -> str:
    """List names for a message: `A, B and 3 more`."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
