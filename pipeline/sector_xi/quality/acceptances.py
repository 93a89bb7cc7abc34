"""What is known to be right although it looks wrong. Each names what was shown, and no more."""

import numpy as np
import pandas as pd

from sector_xi.findings import (
    EXTREME,
    FACTORS_HELD,
    FACTORS_LEFT_OUT,
    IMPLAUSIBLE,
    RETURNS_LEFT_OUT,
    UNCONFIRMED,
    Finding,
    findings_table,
)

ACCEPTANCE_COLUMNS = ["kind", "ticker", "date", "end", "value", "message", "evidence"]
IN_DOUBT_AS = {EXTREME: UNCONFIRMED, RETURNS_LEFT_OUT: IMPLAUSIBLE, FACTORS_LEFT_OUT: FACTORS_HELD}
"""The judge's kinds of findings, and what each is called while a delivery may still mend it."""
# Rounding, and the French library's revisions, change a finding's value by less.
_SAME_VALUE = 0.03


def no_acceptances() -> pd.DataFrame:
    return findings_table([]).assign(evidence="")[ACCEPTANCE_COLUMNS]


def is_accepted(finding: Finding, acceptances: pd.DataFrame) -> bool:
    """Whether it was accepted for the same stock and day, and with the same values."""
    if acceptances.empty:
        return False
    is_same = acceptances["kind"].isin([finding.kind, IN_DOUBT_AS.get(finding.kind)])
    is_same &= acceptances["date"] == finding.date if finding.date else True
    is_same &= acceptances["ticker"] == finding.ticker if finding.ticker else True
    return bool(np.isclose(acceptances["value"][is_same], finding.value or 0, _SAME_VALUE).any())
