"""Read one input as a run would, and say what was understood."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError, InputError, name_some
from sector_xi.factors.misfit import repeated_factors
from sector_xi.findings import Finding
from sector_xi.frequency import likely_frequency, span
from sector_xi.ingest.amendments import read_corrections
from sector_xi.ingest.days import fitting_calendar, on_trading_days
from sector_xi.ingest.files import lists
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.formats import data_files, open_table
from sector_xi.ingest.files.header import find_dated_table
from sector_xi.ingest.files.numbers import looks_numeric
from sector_xi.ingest.files.panel import Panel, read_factor_table, read_panel
from sector_xi.ingest.files.rows import ticker_columns
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.inputs import open_input
from sector_xi.ingest.returns import panel_returns
from sector_xi.market.calendar import if_other_calendar_fits
from sector_xi.market.corrections import Correction
from sector_xi.market.grid import Grid
from sector_xi.market.names import key
from sector_xi.market.units import Kind
from sector_xi.operations.holdings import inspect_holdings
from sector_xi.quality.stocks import findings_in_hindsight

_LISTS: dict[str, Callable[[Source], pd.DataFrame]] = {
    "sectors": lists.read_sector_spells,
    "membership": lists.read_membership,
    "market_caps": lists.read_market_caps,
    "corrections": lambda source: pd.DataFrame(
        read_corrections(source), columns=Correction._fields
    ),
}
_PANELS: dict[str | None, Kind] = {"prices": "prices", "returns": "returns"}
_MARKS_OF_LISTS = {
    "sectors": ["sector"],
    "market_caps": ["market_cap"],
    "membership": ["start", "joined"],
}
_HOLDINGS_SHOWN = 20
_FACTOR_NAMES = ("mktrf", "smb", "hml", "mom", "umd")


@dataclass(frozen=True)
class Inspection:
    facts: dict[str, str]
    findings: list[Finding]
    rows: Iterable[pd.DataFrame]
    """`date`, `ticker`, `return`, a year at a time and readable once, or else the whole list."""
    shown: int = 5
    """How many of the rows are worth printing."""

    def first_rows(self) -> pd.DataFrame:
        """Those worth printing, without the columns that are empty."""
        # The first year may have a single day.
        rows = pd.concat(islice(self.rows, 2))
        return rows.dropna(axis=1, how="all").head(self.shown)


def inspect_path(
    path: Path | str, kind: str | None, settings: Settings, workspace: Path = Path()
) -> Inspection:
    """`kind` is the input's name. A portfolio is matched to the index in `workspace`."""
    kinds = [*_PANELS, "factors", *_LISTS, "portfolios"]
    if kind not in (None, *kinds):
        raise InputError(f"--as must be one of {', '.join(map(str, kinds))}.")
    # Whichever table of read settings the user has filled in is meant for this file.
    filled = [role for role, options in settings.read if options.model_fields_set]
    hinted = filled[0] if len(filled) == 1 else "prices"
    with open_input(path, kind or hinted, settings) as source:
        role = kind or _guess_role(source)
        if kind is None and (role, hinted) == ("prices", "returns"):
            role = "returns"
        options = getattr(settings.read, role)
        source = replace(source, role=role, options=options, findings=[], understood={})
        found = _inspect(source, kind, settings, workspace)
        return replace(found, facts={"path": source.name} | source.understood | found.facts)


def _inspect(source: Source, kind: str | None, settings: Settings, workspace: Path) -> Inspection:
    role = source.role
    if role == "portfolios":
        facts, rows = inspect_holdings(source, settings, workspace)
        return Inspection({"read as": role} | facts, source.findings, [rows], shown=_HOLDINGS_SHOWN)
    if role in _LISTS:
        rows = _LISTS[role](source)
        facts = {"read as": role, "tickers": str(rows["ticker"].nunique())}
        if "sector" in rows:
            counts = rows["sector"].value_counts().items()
            facts["sectors"] = name_some((f"{name} ({count})" for name, count in counts), 40)
        return Inspection(facts, source.findings, [rows])

    if role == "factors":
        factors = read_factor_table(source).values
        returns = values = Grid.of(factors)
        if problem := repeated_factors(factors.filter(settings.factors.columns or factors.columns)):
            source.findings.append(Finding("repeated_factors", "warning", problem))
    else:
        delivered = read_panel(source, _PANELS.get(kind))
        panel = on_trading_days(delivered, source.findings)
        values = panel.values
        returns = panel_returns(panel, source.findings)
        if likely_frequency(values.filled_dates, None) == "daily":
            source.findings.extend(_about_calendar(delivered, values.filled_dates, settings))
        source.findings.extend(findings_in_hindsight(returns, settings.quality))
    dates = values.dates
    filled = values.counts.sum() / (len(dates) * len(values.tickers))
    facts = {
        "dates": f"{len(dates):,}, {likely_frequency(dates, None)}, {span(dates)}",
        "series": f"{len(values.tickers):,}: {name_some(values.tickers)}",
        "filled": f"{filled:.1%} of cells",
    }
    years = returns.years() if len(returns) else [returns.frame()]
    return Inspection(facts, source.findings, map(_as_rows, years))


def _about_calendar(panel: Panel, days: pd.DatetimeIndex, settings: Settings) -> list[Finding]:
    """Unless a calendar is set, a run chooses the one that fits, or stops."""
    if "calendar" in settings.data.model_fields_set:
        return if_other_calendar_fits(days, settings.data.calendar)
    findings: list[Finding] = []
    try:
        fitting_calendar(panel, findings)
    except ConfigError as error:
        findings.append(Finding("other_calendar", "warning", str(error)))
    return findings


def _as_rows(returns: pd.DataFrame) -> pd.DataFrame:
    cells = pd.Series(returns.stack(), name="return").dropna()
    return cells.rename_axis(["date", "ticker"]).reset_index()


def _heads_positions(row: list[str]) -> bool:
    """Whether a row is a header of holdings, which could be no list of sectors or market caps."""
    has = partial(words.columns, row)
    has_values = has("quantities") and (has("value", "vague_value") or has("price", "close"))
    is_undated = not has("dates") or has("cost_price")
    is_weighted = has("weight", "account_weight") or (has_values and is_undated)
    return bool(has("identifiers") and is_weighted and not has("sector"))


def _guess_role(source: Source) -> str:
    with data_files(source) as files:
        if len(files) > 1:
            return "prices"
        file = open_table(files[0])
    head = file.head
    table = find_dated_table(file)
    headings = table.header[:1] if table else []
    # A long factor file says so in a heading, or has the columns of Jensen, Kelly and Pedersen.
    keys = {key(cell) for row in headings for cell in row}
    if keys & {"factor", "factorname"} or {"name", "weighting"} <= keys:
        return "factors"
    if any(map(_heads_positions, head)):
        return "portfolios"
    # In a list with dates and no numbers, nothing marks the row at which the data begins.
    has_numbers = table and any(looks_numeric(cell) for row in table.sample for cell in row)
    # Nor in a fund's holdings, whose titles have dates and whose rows have numbers.
    is_series = has_numbers and not any(words.columns(row, "asset_class") for row in head)
    for row in headings if is_series else head:
        keys = set(map(key, row))
        if len(keys & set(_FACTOR_NAMES)) >= min(2, len(keys - {"", *words.ranks("dates")}) or 1):
            return "factors"
        if words.columns(row, "joined") and words.columns(row, "left") and len(keys) == 3:
            return "membership"
        if not ticker_columns(row, source):
            continue
        if {"action", "reason"} <= keys:
            return "corrections"
        if words.columns(row, "dates") and keys & words.FIELDS:
            return "prices"
        for role, meanings in _MARKS_OF_LISTS.items():
            if words.columns(row, *meanings):
                return role
    return "sectors" if table is None and head and len(head[0]) == 2 else "prices"
