"""Options that several commands share."""

import datetime as dt
import json
from pathlib import Path
from typing import Annotated

import typer

from sector_xi.errors import ConfigError

WorkspaceOption = Annotated[
    Path, typer.Option("--workspace", "-w", help="The folder that holds data/ and reports/.")
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", "-c", help="Settings; by default sector-xi.toml.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting.")
]
ReleaseOption = Annotated[int | None, typer.Option(help="An earlier release, by its number.")]
StartOption = Annotated[str | None, typer.Option(metavar="DATE", help="The first day.")]
EndOption = Annotated[str | None, typer.Option(metavar="DATE", help="The last day.")]


def parse_date(text: str, name: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise ConfigError(f"{name} must be a date such as 2020-03-16, not {text!r}.") from None


def as_overrides(flags: dict[str, str | None], extra: list[str] | None) -> tuple[str, ...]:
    given = {key: value for key, value in flags.items() if value is not None}
    quoted = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in given.items()]
    return (*(extra or ()), *quoted)
