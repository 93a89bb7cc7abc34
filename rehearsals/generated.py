"""Play faults that nobody listed through a stored history, and count what becomes of them.

    python -m rehearsals.generated [EVENINGS [FIRST_MARKET [MARKETS]]]

An episode has three evenings: a spoiled delivery, a clean short file, and a clean whole one.
Further faults go by each of the `ROUTES`, and the rehearsal fails if those disagree.
"""

import shutil
import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rehearsals.damage import copy_workspace
from rehearsals.faults import spoil_list, spoil_table
from rehearsals.routes import CONFIG, FAULTY_ROWS, Inputs, Routes, disagreement
from sector_xi import realized_xi
from sector_xi.config import load_settings
from sector_xi.errors import SectorXiError
from sector_xi.index.stages import Executor
from sector_xi.job.plan import resume
from sector_xi.job.stages import update_release
from sector_xi.operations.status import Status, workspace_status
from sector_xi.report.snapshot import Snapshot, notices
from sector_xi.simulate import simulate_market
from sector_xi.store.workspace import Workspace

_HISTORY = 400
_WINDOW = 300
_OFF = 0.25
_FACTOR_DELAY = (10, 35)
_SETTINGS = (f"index.window={_WINDOW}", "volatility.engine=batch", "store.keep=1")


class Design(NamedTuple):
    stocks: int
    sectors: int
    kind: str


DESIGNS = (
    Design(36, 3, "prices"),
    Design(80, 4, "prices"),
    Design(48, 6, "prices"),
    Design(60, 3, "returns"),
)
RIGHT = "no level off by 25%"
REFUSED = "run refused"
NAMED = "off, on the first screen, and status fails"
UNSEEN = "OFF AND UNSEEN"
DISAGREE = "ROUTES DISAGREE"


class Rehearsal:
    def __init__(self, folder: Path, episodes: int, seed: int) -> None:
        self.design = DESIGNS[seed % len(DESIGNS)]
        self.rng = np.random.default_rng(seed)
        self.folder = folder
        self.workspace = Workspace(folder / "work")
        self.market = simulate_market(*self.design[:2], _HISTORY + 3 * episodes + 1, seed=seed)
        self.days = self.market.returns.index
        self.official = _HISTORY - _FACTOR_DELAY[0]
        self.counts: Counter[str] = Counter()
        self.lines: list[str] = []
        start = self.days[_HISTORY - 40].date()
        config = CONFIG.format(kind=self.design.kind, start=start)
        (folder / "sector-xi.toml").write_text(config)
        self.settings = load_settings(folder / "sector-xi.toml", _SETTINGS)
        self._truth = cache(self._undisturbed)

    def play(self) -> Counter[str]:
        self._evening(_HISTORY, self._clean(_HISTORY, None))
        for today in range(_HISTORY + 1, len(self.days) - 2, 3):
            self._episode(today)
        return self.counts

    def _episode(self, today: int) -> None:
        copy_workspace(self.workspace.root, self.folder / "before")
        target = str(self.rng.choice(["values", "factors", "sectors"], p=[0.6, 0.27, 0.13]))
        if target == "factors" or today - self.official > _FACTOR_DELAY[1]:
            self.official = today - _FACTOR_DELAY[0]
        tables = self._clean(today, [2, 2, 2, 5, 63, None][self.rng.integers(6)])
        spoil = spoil_list if target == "sectors" else spoil_table
        tables[target], operation, block = spoil(tables[target], self.rng)
        name = self.design.kind if target == "values" else target

        outcomes = [self._evening(today, tables)]
        outcomes.append(self._evening(today + 1, self._clean(today + 1, 2)))
        whole = self._clean(today + 2, None)
        outcomes.append(self._evening(today + 2, whole))
        for evening, outcome in zip(("fault", "short file", "whole file"), outcomes, strict=True):
            self.counts[f"{evening}: {outcome}"] += 1
        ending = self._ending(today + 2)
        self.counts[f"end: {ending}"] += 1
        if UNSEEN in outcomes or ending != "restored":
            self.lines.append(
                f"{self.days[today]:%F} {name}, {operation}, {block}: {outcomes}, {ending}"
            )
        if ending != "restored":
            copy_workspace(self.folder / "before", self.workspace.root)
            self._evening(today + 2, whole)
            if self._ending(today + 2) != "restored":
                self._start_again(today + 2, whole)

    def _start_again(self, today: int, whole: dict) -> None:
        """Not even the episode without its fault gave the undisturbed history."""
        self.counts["CLEAN FILES THAT WERE NOT TAKEN"] += 1
        self.lines.append(f"{self._ending(today)} on clean files: {self._status().problems}")
        shutil.rmtree(self.workspace.root)
        self._evening(today, whole)

    def _clean(self, today: int, rows: int | None) -> dict:
        market = self.market
        values = market.prices if self.design.kind == "prices" else market.returns
        values = values[: self.days[today]]
        factors = market.factors[: self.days[self.official]]
        return {
            "values": values[-rows:] if rows else values,
            "factors": factors[-45:] if rows else factors,
            "sectors": market.sectors,
        }

    def _evening(self, today: int, tables: dict) -> str:
        for name, table in tables.items():
            table.to_csv(self.folder / f"{name}.csv")
        before = self.workspace.current()
        final = before.index.query("status == 'final'") if before else None
        try:
            plan = resume(before, self.settings, None)
            release = update_release(self.workspace, plan, Executor())
        except SectorXiError:
            return REFUSED
        assert final is None or release.index[: len(final)].equals(final), "A final row changed."
        if not (self._errors(today) > _OFF).any():
            return RIGHT
        is_shown = any(notice.is_severe for notice in notices(Snapshot.of(release)))
        return NAMED if is_shown and not self._status().ok else UNSEEN

    def _errors(self, today: int) -> pd.Series:
        """Of each level that stands. One that the undisturbed history lacks is infinitely off."""
        release = self.workspace.release()
        truth = self._truth(min(release.manifest.factors_until, self.days[self.official].date()))
        truth = truth[truth["date"] <= self.days[today]]
        both = release.index.dropna(subset="level").merge(truth, "left", ["date", "sector"])
        return (both["level_x"] / both["level_y"] - 1).abs().fillna(np.inf)

    def _ending(self, today: int) -> str:
        release = self.workspace.release()
        truth = self._truth(self.days[self.official].date())
        errors = self._errors(today)
        if len(errors) != truth["level"][truth["date"] <= self.days[today]].count():
            return "levels are missing"
        if errors.max() > 1e-3:
            return f"levels are off by {'over' if errors.max() > _OFF else 'under'} 25%"
        is_current = release.manifest.factors_until == self.days[self.official].date()
        return "restored" if is_current and self._status().ok else "restored, but status fails"

    def _status(self) -> Status:
        return workspace_status(self.workspace, self.settings)

    def _undisturbed(self, factors_until) -> pd.DataFrame:
        market = self.market
        return realized_xi(
            market.returns[
                : self.days.searchsorted(pd.Timestamp(factors_until)) + 3 * _FACTOR_DELAY[1]
            ],
            market.sectors,
            market.factors[: pd.Timestamp(factors_until)],
            mode="point-in-time",
            start=self.days[_HISTORY - 40],
            engine="batch",
            settings={"index.window": _WINDOW},
        ).index


def by_every_route(folder: Path, faults: int, seed: int) -> Counter[str]:
    """Faults that leave a table its dates and names."""
    design = DESIGNS[seed % len(DESIGNS)]
    rng = np.random.default_rng(seed)
    market = simulate_market(*design[:2], _HISTORY, seed=seed)
    clean = Inputs(market.prices if design.kind == "prices" else market.returns, market.factors)
    routes = Routes(folder, clean, market.sectors, design.kind)
    counts: Counter[str] = Counter()
    for _ in range(faults):
        target = str(rng.choice(Inputs._fields, p=[0.7, 0.3]))
        table = getattr(clean, target)
        is_prices = target == "values" and design.kind == "prices"
        operations = ["shift", "permute", "scale", *([] if is_prices else ["negate", "zero"])]
        spoiled, operation, block = spoil_table(table[-FAULTY_ROWS:], rng, operations)
        faulty = clean._replace(**{target: pd.concat([table[:-FAULTY_ROWS], spoiled])})
        outcomes = routes.outcomes(faulty)
        if differences := disagreement(outcomes):
            print(f"Market {seed}: {target}, {operation}, {block}\n{differences}", flush=True)
            counts[DISAGREE] += 1
        elif any(outcome.left_out for outcome in outcomes.values()):
            counts["routes: all leave out the same"] += 1
        else:
            counts["routes: none leaves anything out"] += 1
    return counts


def main(evenings: int = 252, first: int = 0, markets: int = len(DESIGNS)) -> None:
    counts: Counter[str] = Counter()
    for seed in range(first, first + markets):
        with tempfile.TemporaryDirectory(prefix="sector-xi-") as folder:
            rehearsal = Rehearsal(Path(folder), evenings // 3, seed)
            counts += rehearsal.play()
            counts += by_every_route(Path(folder, "routes"), evenings // 21, seed)
        print(f"Market {seed}, {rehearsal.design}:", *rehearsal.lines, sep="\n  ", flush=True)
    for name, count in sorted(counts.items()):
        print(f"{name}: {count:,}")
    sys.exit(counts[DISAGREE] > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
