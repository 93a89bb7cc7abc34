"""Stage: read the user's portfolios."""

from dataclasses import replace

from sector_xi.job.intake import Intake
from sector_xi.job.plan import Plan
from sector_xi.portfolios.files import read_portfolios


def read_portfolios_stage(plan: Plan, intake: Intake) -> Intake:
    """The intake with the holdings, and with their files' findings and checksums."""
    record = intake.merged.record
    holdings, found, sums = read_portfolios(plan.settings, record, intake.data, plan.previous)
    findings, checksums = [*intake.findings, *found], intake.checksums | sums
    return replace(intake, holdings=holdings, findings=findings, checksums=checksums)
