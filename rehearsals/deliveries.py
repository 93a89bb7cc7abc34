"""Play a market through `run`, evening by evening, with faulty deliveries at random.

    python -m rehearsals.deliveries [EVENINGS [MARKETS]]

The undisturbed history is a backfill by `realized_xi` on the true returns and dated sectors.
"""

import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from rehearsals.desk import CHANCES, HISTORY, Desk
from sector_xi import realized_xi
from sector_xi.store.workspace import Workspace
from tests.support.projects import cli

_CONFIG = """
[data]
prices = "prices.csv"
factors = "factors.csv"
sectors = "sectors.csv"
renames = "renames.csv"
calendar = "none"
simulated = true
[index]
window = 300
[volatility]
engine = "batch"
[report]
bootstrap = 50
keep = 1
"""
# A price rounded to cents moves a level by a few tenths of a percent.
_ROUNDING = 0.01
_HARMLESS = {"rounded prices", "new member", "takeover", "change of sector", "rename"}
_SHORT_FILES = {"two-day file", "three-month file"}
_REVISIONS = {"revised return", "revised factors"}
LEVELS_MOVED = re.compile(r"provisional levels? moved by over")
_OF_THE_DAY = ["flagged", "held_back", "left_out"]
_EXPLAINING = [
    "standstill",
    "missing_returns",
    "disturbed_variance",
    "delivery_gap",
    "close_mended",
]


class Rehearsal:
    def __init__(self, folder: Path, evenings: int, seed: int, chances=CHANCES) -> None:
        (folder / "sector-xi.toml").write_text(_CONFIG)
        self.folder, self.desk = folder, Desk(folder, evenings, seed, chances)
        self.counts: Counter[str] = Counter()
        self.spells = [[ticker, sector, None, None] for ticker, sector in self.desk.listed.items()]
        self.published = self.undisturbed = self.computed_for = None
        self.unannounced: set[str] = set()
        self.was_quiet, self.lacks_history = True, False
        self.was_mended, self.beyond_repair_until = True, pd.Timestamp.min

    def play(self) -> Counter[str]:
        for number, today in enumerate(self.desk.returns.index[HISTORY - 1 :]):
            incidents = self.desk.draw() if number else set()
            try:
                self._evening(today, incidents)
            except AssertionError as error:
                error.add_note(f"Seed {self.desk.seed}, {today:%F}: {sorted(incidents)}")
                raise
        return self.counts

    def _evening(self, today: pd.Timestamp, incidents: set[str]) -> None:
        desk, where = self.desk, ["-c", self.folder / "sector-xi.toml", "-w", self.folder]
        desk.change_the_market(today, incidents)
        desk.deliver(today, incidents)
        result = cli("run", "--direct", "--debug", *where)
        assert result.code == 0, result.err
        self.counts.update(["evenings", *incidents])

        release = Workspace(self.folder).release()
        index, findings = release.index, release.table("findings")
        is_held = "cut file" in incidents
        assert (findings["kind"] == "delivery_held").any() == is_held, result.err
        self.unannounced |= incidents & _REVISIONS
        self.lacks_history |= "new member" in incidents
        if is_held:
            assert cli("status", *where).code == 1
            assert index.equals(self.published)
            self.was_quiet = self.was_mended = False
            return
        desk.needs_history = False
        if self.published is not None and self._has_lost_a_stock() and not self.was_mended:
            # No later file mends a fault in a stock that has left.
            self.beyond_repair_until = today
        self.lacks_history &= bool(incidents & _SHORT_FILES)
        assert ("changed from" in result.err) == bool(self.unannounced), result.err
        self._follow_the_truth(today)
        self._check_values(index, findings)

        is_quiet = incidents <= _HARMLESS | _SHORT_FILES
        self.was_mended = is_quiet and (self.was_mended or "two-day file" not in incidents)
        if is_quiet and "two-day file" not in incidents and not self.lacks_history:
            self.counts["clean deliveries"] += 1
            assert index["date"].max() == today
            both = self._compare(index)
            assert both["is_same"][both["date"] > self.beyond_repair_until].all()
            assert cli("status", *where).code == 0
        if is_quiet and not self.unannounced and (self.was_quiet or not incidents & _SHORT_FILES):
            warnings = [line for line in result.err.splitlines() if "Warning" in line]
            # That a fault of an earlier evening has been mended is worth a warning.
            news = [line for line in warnings if self.was_quiet or not LEVELS_MOVED.search(line)]
            assert not news, result.err
            self.was_quiet = True
        else:
            self.was_quiet = False
        self.unannounced, self.published = set(), index

    def _has_lost_a_stock(self) -> bool:
        return any(end is None and t not in self.desk.listed for t, _, _, end in self.spells)

    def _follow_the_truth(self, today: pd.Timestamp) -> None:
        """Date each change of the list from the first day that was unpublished when it came."""
        desk, changed = self.desk, False
        if self.published is not None:
            last = self.published["date"].max()
            for spell in self.spells:
                if spell[3] is None and desk.listed.get(spell[0]) != spell[1]:
                    spell[3], changed = last, True
            running = {spell[0] for spell in self.spells if spell[3] is None}
            for ticker in desk.listed.keys() - running:
                self.spells.append([ticker, desk.listed[ticker], last + pd.Timedelta(days=1), None])
                changed = True
        state = (desk.factors_until(today), today.month)
        if changed or self.unannounced or state != self.computed_for:
            spells = pd.DataFrame(self.spells, columns=["ticker", "sector", "start", "end"])
            self.computed_for = state
            self.undisturbed = realized_xi(
                desk.returns.loc[: today + pd.offsets.MonthEnd(0)].iloc[1:],
                spells[~(pd.to_datetime(spells["end"]) < pd.to_datetime(spells["start"]))],
                desk.factors.loc[: desk.factors_until(today)],
                mode="point-in-time",
                start=(today - pd.DateOffset(months=4)).replace(day=1),
                engine="batch",
                settings={"index.window": 300},
            ).index

    def _compare(self, index: pd.DataFrame) -> pd.DataFrame:
        """The undisturbed rows that were not yet final last night, beside the published ones."""
        rows = self.undisturbed[self.undisturbed["date"] <= index["date"].max()]
        if self.published is not None:
            rows = rows[rows["date"] > _final(self.published)["date"].max()]
        both = rows.merge(index, "left", ["date", "sector"], suffixes=("_true", ""))
        close = np.isclose(both["level"], both["level_true"], rtol=_ROUNDING, atol=0)
        return both.assign(is_same=close & (both["n_stocks"] == both["n_stocks_true"]))

    def _check_values(self, index: pd.DataFrame, findings: pd.DataFrame) -> None:
        if self.published is not None:
            final = _final(self.published)
            assert index[: len(final)].equals(final), "A final row changed."
        both = self._compare(index)
        telling = findings[
            findings["action"].isin(_OF_THE_DAY) | findings["kind"].isin(_EXPLAINING)
        ]
        for day, rows in both[~both["is_same"]].groupby("date"):
            is_explained = ((telling["date"] <= day) & (telling["end"] >= day)).any()
            assert is_explained, rows[["date", "sector", "level", "level_true", "n_stocks"]]
        self.counts["values as undisturbed"] += int(both["is_same"].sum())
        self.counts["values withheld, with a finding"] += int(both["level"].isna().sum())
        explained = ~both["is_same"] & both["level"].notna()
        self.counts["values different, with a finding"] += int(explained.sum())


def _final(index: pd.DataFrame) -> pd.DataFrame:
    return index[index["status"] == "final"]


def main(evenings: int = 250, markets: int = 4) -> None:
    # The true market has stocks that are yet to join the list.
    warnings.filterwarnings("ignore", "Not all of the data is used")
    counts: Counter[str] = Counter()
    for seed in range(markets):
        with tempfile.TemporaryDirectory(prefix="sector-xi-") as folder:
            counts += Rehearsal(Path(folder), evenings, seed).play()
    for name, count in sorted(counts.items()):
        print(f"{name}: {count:,}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
