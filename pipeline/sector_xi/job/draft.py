"""A release that is not yet written: the kept rows of the last one, and tonight's."""

import datetime as dt
from collections.abc import Iterator

import pandas as pd

import sector_xi
from sector_xi.index import health
from sector_xi.index.health import UNFITTED
from sector_xi.index.stages import ComputedIndex
from sector_xi.job.audit import Audit
from sector_xi.job.intake import Intake
from sector_xi.job.plan import Plan
from sector_xi.market.yearly import Day, between, joined
from sector_xi.store.history import History
from sector_xi.store.publishing import RESTATEMENT, File
from sector_xi.store.record import record_tables, return_rows
from sector_xi.store.release import Manifest, days_of, files_for
from sector_xi.views import VIEWS

_BY_YEAR = {"index", "proxies", *(name for view in VIEWS if view.is_daily for name in view.tables)}


class Draft:
    """It reads like a `Release`, so the views cannot tell the two apart."""

    def __init__(
        self, plan: Plan, intake: Intake, computed: ComputedIndex, provisional_error: float | None
    ) -> None:
        self.plan = plan
        self.intake = intake
        self.index = computed.index
        self.models = computed.models
        self._contributions = computed.contributions
        audit = Audit(plan, computed.index)
        previous = plan.previous.manifest if plan.previous else None
        pinned = list(previous.pinned) if previous else []
        self.manifest = Manifest(
            package_version=sector_xi.__version__,
            release=previous.release + 1 if previous else 1,
            created=dt.datetime.now(dt.UTC),
            settings=plan.settings.without_secrets(),
            method=intake.method,
            frequency=intake.data.frequency,
            inputs=intake.checksums,
            factor_vintage=intake.factor_vintage,
            factors_until=intake.data.official_until.date(),
            complete_until=intake.data.complete_until.date(),
            provisional_error=provisional_error,
            corrections=intake.corrections,
            changes=audit.changes(),
            pinned=[*pinned, previous.release] if previous and plan.restate_from else pinned,
        )
        unfitted = self._unfitted()
        used_from = health.first_day_modelled(self.models)
        findings = [
            one
            for one in intake.findings
            if one.end is None or one.end >= used_from or one.action == "corrected"
        ]
        findings += health.unfitted_stocks(unfitted, plan.is_point_in_time)
        findings += health.dominated_days(self.index, intake.data)
        findings += audit.findings(intake)
        # Rows that are computed again carry the new name.
        renames = intake.merged.record.renames
        until = renames["published_until"]
        until = until.mask(until > (plan.after or pd.Timestamp.min), plan.after)
        tables = {
            "index": self.index,
            UNFITTED: unfitted,
            "findings": intake.log.table(findings, intake.data, self.index, self.manifest.release),
            "holdings": intake.holdings,
            "acceptances": intake.acceptances if len(intake.acceptances) else None,
            RESTATEMENT: audit.restatement(),
            **record_tables(intake.merged.record),
            "renames": renames.assign(published_until=until),
        }
        self.tables = {name: table for name, table in tables.items() if table is not None}

    @property
    def history(self) -> History:
        """What the views are made from."""
        kept = self.plan.continued
        return History(self, kept=History(kept, self.plan.after) if kept else None)

    @property
    def names(self) -> set[str]:
        return {*self.tables, "models", "contributions", "inputs"}

    def table(
        self,
        name: str,
        first: Day = None,
        last: Day = None,
        columns: list[str] | None = None,
        compact: bool = False,
    ) -> pd.DataFrame:
        """As `Release.table`."""
        if name == "inputs":
            return return_rows(self.intake.merged.record, first, last)
        if name == "models":
            return self.models.table(first, last)
        if name != "contributions":
            return between(self.tables[name], first, last)
        parts = [part for part in self._contributions.parts(first, last, columns) if len(part)]
        kept, until = self.plan.continued, self.plan.after
        if kept and until and not (first and first > until):
            parts.insert(0, kept.table(name, first, min(last or until, until), columns, True))
        return joined(parts)

    def files(self) -> Iterator[File]:
        """Those of the release, without a table where the last release's file still holds."""
        plan, merged = self.plan, self.intake.merged
        for name, table in self.tables.items():
            if name in _BY_YEAR:
                yield from self._parts(name, pd.Index(table["date"]), None)
            else:
                yield f"{name}.parquet", table
        dates = pd.Index(self.index["date"].unique())
        recomputed = open_months = None
        if plan.continued and plan.after:
            known = dates.union(pd.Index(plan.continued.index["date"].unique()))
            recomputed = known[known > plan.after].sort_values()
            open_months = recomputed.insert(0, plan.after)
        years = pd.DatetimeIndex([pd.Timestamp(year, 1, 1) for year in self.models.years])
        yield from self._parts("models", years, open_months)
        is_growing = plan.is_point_in_time
        yield from self._parts("contributions", dates, recomputed, is_growing)
        recorded = merged.record.returns.dates
        yield from self._parts("inputs", recorded, merged.changed_days, is_growing)

    def _parts(
        self, name: str, dates: pd.Index, changed: pd.Index | None, is_growing: bool = False
    ) -> Iterator[File]:
        """A file with no `changed` day is linked. With None, any may have one."""
        stored = self.plan.previous.manifest.files if self.plan.previous else {}
        for file in files_for(name, dates, is_growing):
            days = days_of(file)
            is_same = changed is not None and changed[changed.slice_indexer(*days)].empty
            if is_same and file in stored:
                yield file, None
            elif len(rows := self.table(name, *days)):
                yield file, rows

    def _unfitted(self) -> pd.DataFrame:
        """The models of the years that are closed need not be read again."""
        kept, until = self.plan.continued, self.plan.after
        parts = []
        first = None
        if kept and until and UNFITTED in kept.names:
            first = pd.Timestamp(until.year, 1, 1)
            stored = kept.table(UNFITTED)
            parts.append(stored[stored["last"] < first])
        parts += health.unfitted_by_year(self.models, first)
        return pd.concat(parts, ignore_index=True)
