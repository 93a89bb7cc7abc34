"""What a run is asked to do, in a form small and plain enough for flow parameters."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

from sector_xi.config import Settings, load_settings

RETRY_TAG = "retry"


@dataclass(frozen=True)
class Request:
    workspace: str
    config: str | None = None
    overrides: tuple[str, ...] = ()
    restate_from: dt.date | None = None
    accept: bool = False
    replace_inputs: bool = False
    is_retry: bool = False
    """A repeat that `serve` started, which does not announce the same failure again."""

    def settings(self) -> Settings:
        return load_settings(self.config, self.overrides)

    def parameters(self) -> dict[str, object]:
        once = {
            "restate_from": self.restate_from,
            "accept": self.accept,
            "replace_inputs": self.replace_inputs,
        }
        return {
            "workspace": self.workspace,
            "config": self.config,
            "overrides": list(self.overrides),
            **{name: value for name, value in once.items() if value},
        }


def find_config(given: Path | str | None, workspace: Path | str) -> str | None:
    """The file named, else `sector-xi.toml` in the current folder, else that in the workspace."""
    if given:
        return str(Path(given).expanduser().absolute())
    candidates = (Path(folder, "sector-xi.toml").absolute() for folder in (".", workspace))
    return next((str(path) for path in candidates if path.is_file()), None)
