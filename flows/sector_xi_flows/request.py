"""What a run is asked to do, in a form small and plain enough for flow parameters."""

import datetime as dt
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sector_xi.config import Settings, load_settings
from sector_xi.config.secrets import MASK, masked

RETRY_TAG = "retry"
_KEPT_BACK = "SECTOR_XI_KEPT_OVERRIDES"


@dataclass(frozen=True)
class Request:
    workspace: str
    config: str | None = None
    overrides: tuple[str, ...] = ()
    restate_from: dt.date | None = None
    accept: bool = False
    replace_inputs: bool = False
    take_over: bool = False
    is_retry: bool = False
    """A repeat that `serve` started, which does not announce the same failure again."""

    def settings(self) -> Settings:
        return load_settings(self.config, self.overrides)

    def parameters(self) -> dict[str, object]:
        """For the flow, and so for Prefect's records.

        An override whose address holds a login or a token goes by way of the environment instead,
        which the flow's process inherits. `restored` puts it back.
        """
        stand_ins = [_stand_in(override) for override in self.overrides]
        kept = {a: b for a, b in zip(stand_ins, self.overrides, strict=True) if a != b}
        if kept:
            os.environ[_KEPT_BACK] = json.dumps(kept)
        once = {
            "restate_from": self.restate_from,
            "accept": self.accept,
            "replace_inputs": self.replace_inputs,
            "take_over": self.take_over,
        }
        return {
            "workspace": self.workspace,
            "config": self.config,
            "overrides": stand_ins,
            **{name: value for name, value in once.items() if value},
        }


def restored(overrides: Iterable[str]) -> tuple[str, ...]:
    """The overrides of a flow run, with those that `Request.parameters` kept back."""
    kept = json.loads(os.environ.get(_KEPT_BACK, "{}"))
    return tuple(kept.get(override, override) for override in overrides)


def _stand_in(override: str) -> str:
    key, _, value = override.partition("=")
    value = value.strip("\"' ")
    return override if masked(value) == value else f"{key}={MASK}"


def find_config(given: Path | str | None, workspace: Path | str) -> str | None:
    """The file named, else `sector-xi.toml` in the current folder, else that in the workspace."""
    if given:
        return str(Path(given).expanduser().absolute())
    candidates = (Path(folder, "sector-xi.toml").absolute() for folder in (".", workspace))
    return next((str(path) for path in candidates if path.is_file()), None)
