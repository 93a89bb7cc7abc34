"""The small files beside the releases. Each may be missing or damaged without failing a run."""

import datetime as dt
from pathlib import Path
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel

from sector_xi import atomic

M = TypeVar("M", bound=BaseModel)


class SideFile(Generic[M]):
    def __init__(self, path: Path, model: type[M]) -> None:
        self.path = path
        self._model = model

    def read(self) -> M | None:
        """None where the file is missing or damaged."""
        try:
            return self._model.model_validate_json(self.path.read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, content: M) -> None:
        atomic.write_bytes(self.path, content.model_dump_json(indent=2).encode())

    def is_damaged(self) -> bool:
        return self.path.exists() and self.read() is None


class FormatMarker(BaseModel):
    """`store.json`. Each manifest has the version too, so nothing is lost with this file."""

    format_version: int


class RunRecord(BaseModel):
    """`last_run.json`. A record left at `running` with the lock free is that of a killed run."""

    state: Literal["running", "succeeded", "failed"]
    started: dt.datetime
    error: str = ""


class ServeRecord(BaseModel):
    """`serve.json`, which `serve` keeps up to date, and removes when it is told to stop."""

    api_url: str
    next_run: dt.datetime | None = None
    problem: str = ""


class Alert(BaseModel):
    """A sector's level, or the loss of `portfolio NAME`, that passed a limit."""

    date: dt.date
    sector: str
    column: Literal["level", "level_robust", "level_smooth", "loss"]
    level: float
    limit: float
    weights: str = ""
    """For a portfolio, a checksum of what it held."""


class Message(BaseModel):
    channel: str
    subject: str
    body: str


class Announced(BaseModel):
    """`notified.json`."""

    until: dt.date
    """Days before this one have been looked at."""
    events: list[str] = []
    """Announced incidents that still last."""
    alerts: list[Alert] = []
    """Announced alerts that a later release may yet withdraw."""
    unsent: list[Message] = []
    digests: dict[str, dt.date] = {}
    """By channel, the last day whose digest it got."""


class ExportState(BaseModel):
    """Neither field is set while an export is under way."""

    release: int | None = None
    problem: str = ""


class Exported(BaseModel):
    """`exported.json`."""

    workspace_id: str
    """With its place, this tells a destination whose it is."""
    names_itself: bool = False
    """False for a workspace that exported before folders named their owner."""
    targets: dict[str, ExportState] = {}
    """By the export's setting."""
