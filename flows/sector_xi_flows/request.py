"""What a run is asked to do, in a form small and plain enough for flow parameters."""

import datetime as dt
import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from sector_xi.config import Settings, load_settings
from sector_xi.config.secrets import MASK, masked
from sector_xi.store.workspace import Workspace

_KEPT_BACK = "SECTOR_XI_KEPT_OVERRIDES"


@dataclass
class Request:
    """The parameters of the flow `daily`, which describes them."""

    workspace: str = "."
    config: str | None = None
    overrides: Sequence[str] = ()
    end: dt.date | None = None
    restate_from: dt.date | None = None
    accept: bool = False
    replace_inputs: bool = False
    take_over: bool = False

    def __post_init__(self) -> None:
        self.store = Workspace(self.workspace)
        self.workspace = str(self.store.root)
        usual = (Path(folder, "sector-xi.toml") for folder in (".", self.workspace))
        if config := self.config or next(filter(Path.is_file, usual), None):
            self.config = str(Path(config).expanduser().absolute())
        kept = json.loads(os.environ.get(_KEPT_BACK, "{}"))
        self.overrides = [kept.get(override, override) for override in self.overrides or ()]

    def settings(self) -> Settings:
        end = [f"index.end={self.end}"] if self.end else []
        return load_settings(self.config, [*self.overrides, *end])

    def parameters(self) -> dict[str, Any]:
        """Prefect stores these, so an override with a secret goes by way of the environment."""
        shown = list(map(_without_secret, self.overrides))
        os.environ[_KEPT_BACK] = json.dumps(dict(zip(shown, self.overrides, strict=True)))
        return asdict(self) | {"overrides": shown}


def _without_secret(override: str) -> str:
    key, _, value = override.partition("=")
    value = value.strip("\"' ")
    return override if masked(value) == value else f"{key}={MASK}"
