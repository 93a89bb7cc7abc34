"""A release that is not yet written: the kept rows of the last one, and tonight's."""

import datetime as dt

import pandas as pd

import sector_xi
from sector_xi.findings import Finding
from sector_xi.index import health
from sector_xi.index.health import UNFITTED
from sector_xi.index.stages import ComputedIndex
from sector_xi.job.audit import Audit
from sector_xi.job.intake import Intake
from sector_xi.job.plan import Plan, method_of
from sector_xi.market.yearly import Day, between, joined
from sector_xi.store.history import History
from sector_xi.store.manifest import Manifest
from sector_xi.store.publishing import RESTATEMENT
from sector_xi.store.record import record_tables, return_rows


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
            method=method_of(plan.settings, intake.data),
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
        tables = {
            "index": computed.index,
            UNFITTED: unfitted,
            "findings": self._findings(unfitted, audit.findings(intake)),
            "holdings": intake.holdings,
            "acceptances": intake.acceptances if len(intake.acceptances) else None,
            RESTATEMENT: audit.restatement(),
            **record_tables(intake.merged.record),
        }
        self.tables = {name: table for name, table in tables.items() if table is not None}
        # Rows that are computed again carry the new name.
        until = self.tables["renames"]["published_until"]
        until = (
            until.mask(until > plan.after, plan.after) if plan.after else until.mask(until.notna())
        )
        self.tables["renames"] = self.tables["renames"].assign(published_until=until)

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

    def _findings(self, unfitted: pd.DataFrame, audited: list[Finding]) -> pd.DataFrame:
        used_from = health.first_day_modelled(self.models)
        findings = [
            finding
            for finding in self.intake.findings
            if finding.end is None or finding.end >= used_from or finding.action == "corrected"
        ]
        findings += health.unfitted_stocks(
            unfitted, self.plan.settings.index.mode == "point-in-time"
        )
        findings += health.dominated_days(self.index, self.intake.data)
        findings += audited
        return self.intake.log.table(findings, self.intake.data, self.index, self.manifest.release)
