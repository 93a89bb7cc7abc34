"""Settings for the report."""

from sector_xi.config.section import Section, setting


class Report(Section):
    title: str = setting("Sector risk index", "The report's heading.")
    mark_correlation: float = setting(0.45, "Correlations from here up are circled.", ge=-1, le=1)
    bootstrap: int = setting(500, "Bootstrap draws in the test of changed pairs.", ge=50)
    keep: int = setting(30, "Dated reports to keep.", ge=1)
