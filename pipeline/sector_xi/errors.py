"""Errors whose message is written for the user, each with its exit code."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any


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


def check_whole(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
