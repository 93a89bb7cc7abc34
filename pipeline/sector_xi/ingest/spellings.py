"""Give a delivery's prices and lists one spelling of each ticker, the same every evening."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from sector_xi.findings import Finding
from sector_xi.ingest.files.panel import Panel
from sector_xi.market.matching import Matches, differs_in_zeros_only, match_tickers
from sector_xi.market.universe import Universe


class RecordedTickers(NamedTuple):
    """The spellings of the stored history, which later deliveries follow."""

    priced: Collection[str] = ()
    listed: Collection[str] = ()


def in_one_spelling(
    panel: Panel,
    universe: Universe,
    corrected: list[str],
    recorded: RecordedTickers,
    findings: list[Finding],
) -> tuple[Panel, Universe, dict[str, str]]:
    """The prices follow the record, and the lists follow the prices.

    The last result gives the prices' spelling of permanent ids and of the `corrected` tickers.
    """
    settled = set(recorded.listed) & set(recorded.priced)
    panel = _as_recorded(panel, set(universe.spells["ticker"]), recorded, findings)
    priced = {*panel.values.tickers, *recorded.priced}
    universe = universe.spelled_as(priced, findings, settled)
    matches = match_tickers(set(corrected) - set(panel.aliases), priced, settled)
    findings.extend(matches.findings("the corrections", settled))
    return panel, universe, matches.names | panel.aliases


def _as_recorded(
    panel: Panel, listed: set[str], recorded: RecordedTickers, findings: list[Finding]
) -> Panel:
    """A file that went through a spreadsheet one evening still holds the same stocks."""
    matches = match_tickers(panel.values.tickers, recorded.priced)
    # With both BP and BP.L in the list, they are two stocks.
    names = {
        new: old
        for new, old in matches.names.items()
        if differs_in_zeros_only(new, old) or not {new, old} <= listed
    }
    if not names:
        return panel
    findings.extend(Matches(names).findings("the prices", recorded.priced))
    aliases = {alias: names.get(name, name) for alias, name in panel.aliases.items()}
    values = panel.values.renamed(names)
    return replace(panel, values=values.among(values.tickers.sort_values()), aliases=aliases)
