"""Compare a draft with the last release, so that nothing published goes or moves unannounced."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi import findings as kinds
from sector_xi.errors import InputError, count, name_some
from sector_xi.findings import Action, Finding
from sector_xi.frequency import span
from sector_xi.job.doubts import FAR
from sector_xi.job.intake import Intake
from sector_xi.job.plan import Plan
from sector_xi.store.release import Changes

_COMPARED = ["n_stocks", "xi2", "level", "level_robust", "level_smooth", "theta2"]
_MOVE = ["date", "sector", "level_before", "level_after"]
_SIDES = ("_before", "_after")


class Audit:
    """The rows of a draft's index beside the published ones."""

    def __init__(self, plan: Plan, index: pd.DataFrame) -> None:
        self._plan = plan
        self._old = plan.previous.index if plan.previous else index[:0]
        self._days = pd.Index(index["date"].unique())
        self._old_days = pd.Index(self._old["date"].unique())
        keys = ["date", "sector"]
        old, new = (table[[*keys, "status", *_COMPARED]] for table in (self._old, index))
        self._rows = rows = old.merge(new, "outer", keys, suffixes=_SIDES)
        before, after = (rows[[name + side for name in _COMPARED]] for side in _SIDES)
        is_same = np.isclose(before.astype(float), after.astype(float), 1e-9, 0, equal_nan=True)
        self._differs = pd.Series(~is_same.all(axis=1))
        move = rows["level_after"] / rows["level_before"] - 1
        self._move = move.replace(np.inf, np.nan).fillna(0)
        self._was_provisional = rows["status_before"] == "provisional"
        last_final = self._old["date"][self._old["status"] == "final"].max()
        self._is_restated = (rows["date"] <= last_final) & self._differs

    def changes(self) -> Changes:
        """The summary for the manifest."""
        if self._plan.previous is None:
            return Changes(new_days=len(self._days))
        is_revised = self._was_provisional & self._differs
        is_finalised = self._was_provisional & (self._rows["status_after"] == "final")
        return Changes(
            previous_release=self._plan.previous.manifest.release,
            new_days=len(self._days.difference(self._old_days)),
            finalised_days=self._rows["date"][is_finalised].nunique(),
            revised_rows=int(is_revised.sum()),
            largest_revision=self._move.abs().where(is_revised, 0).max(),
            restated_from=self._plan.restate_from,
            restated_rows=int(self._is_restated.sum()),
            largest_restatement=self._move.abs().where(self._is_restated, 0).max(),
            removed_days=len(self._old_days.difference(self._days)),
        )

    def restatement(self) -> pd.DataFrame | None:
        """In a restatement, the final rows that differ, before and after."""
        rows = self._rows[self._is_restated].drop(columns=["status_before", "status_after"])
        return rows if self._plan.restate_from else None

    def findings(self, intake: Intake) -> list[Finding]:
        """What went or moved far. Raises `InputError` if published days would go unasked."""
        if not self._plan.has_record:
            return []
        lost = self._old_days.difference(self._days)
        self._require_a_request_for(lost, intake.findings)
        removed = [*self._removed_values(lost), *_removed_inputs(intake)]
        findings = [
            Finding("removed", "warning", f"This release removes {what}.") for what in removed
        ]
        return [*findings, *self._moves(intake)]

    def _require_a_request_for(self, lost: pd.Index, findings: list[Finding]) -> None:
        plan = self._plan
        # Tonight's file may show that last night's day was wrong, and withdraw it.
        lost = lost[lost < plan.published[-1]]
        for one in findings:
            if one.kind in (kinds.IMPLAUSIBLE, kinds.RETURNS_LEFT_OUT, kinds.FACTORS_LEFT_OUT):
                lost = lost[(lost < one.date) | (lost > one.end)]
        if len(lost := lost[lost < plan.restated_from]):
            raise InputError(
                f"Nothing was published: these inputs would remove {_days(lost)}. Run with the "
                f"whole, right files or, if those days are to go, add --restate-from {lost[0]:%F}."
            )

    def _removed_values(self, lost: pd.Index) -> Iterator[str]:
        rows = self._rows
        if len(lost):
            yield _days(lost)
        gone = rows[
            rows["level_before"].notna() & rows["level_after"].isna() & ~rows["date"].isin(lost)
        ]
        if len(gone):
            sectors = name_some(gone["sector"].unique())
            yield f"{count(len(gone), 'value')} of {sectors}, {span(pd.Index(gone['date']))}"
        last = self._old_days[-1]
        going_on = rows["sector"][(rows["date"] == self._days[-1]) & rows["status_after"].notna()]
        ended = rows["sector"][(rows["date"] == last) & rows["level_after"].notna()]
        if self._days[-1] > last and len(ended := ended[~ended.isin(going_on)]):
            yield f"{name_some(ended)} from the index after {last:%Y-%m-%d}"

    def _moves(self, intake: Intake) -> Iterator[Finding]:
        is_far = self._was_provisional & (self._move.abs() > FAR)
        far = self._rows[is_far].assign(move=self._move[is_far])
        far = far.sort_values("move", key=abs, ascending=False)
        # A return also sets the variances of the next days.
        places = self._days.searchsorted(intake.merged.overturned_days.to_numpy())
        places = (places[:, None] + np.arange(self._plan.settings.volatility.order + 1)).ravel()
        is_overwritten = far["date"].isin(self._days[places[places < len(self._days)]])
        for day, sector, before, after in far[is_overwritten][_MOVE].to_numpy():
            message = (
                f"{sector} on {day:%Y-%m-%d} went from {before:.2f} to {after:.2f}, as a delivery "
                "overwrote the recorded returns. Run with the right file, or with "
                "--accept if the new ones are right."
            )
            kind = kinds.OVERWRITTEN
            yield Finding(kind, "warning", message, date=day, value=before, sector=sector)

        far = far[~is_overwritten]
        if far.empty:
            return
        moves = (
            f"{sector} on {day:%Y-%m-%d} from {before:.2f} to {after:.2f}"
            for day, sector, before, after in far[_MOVE].to_numpy()
        )
        # That official factors or a new member's history move a level is ordinary.
        changed = intake.merged.changed_days
        is_repriced = far["date"].isin([] if changed is None else changed)
        is_news = (is_repriced & (far["n_stocks_before"] == far["n_stocks_after"])).any()
        what = f"{count(len(far), 'provisional level')} moved by over {FAR:.0%}"
        message = f"{what}: {name_some(moves, 3)}."
        first, size = far["date"].min(), far["move"].abs().max()
        action: Action = "warning" if is_news else "note"
        yield Finding("levels_moved", action, message, date=first, value=size)


def _days(days: pd.Index) -> str:
    return f"{count(len(days), 'published day')}, {span(days)}"


def _removed_inputs(intake: Intake) -> Iterator[str]:
    now = intake.merged.record.inventory()
    renamed = set(intake.merged.record.renames["old"])
    for kind, names in (intake.recorded.inventory() if intake.recorded else {}).items():
        if gone := sorted(names - now[kind] - renamed):
            yield f"{count(len(gone), kind)} from the record ({name_some(gone, 4)})"
