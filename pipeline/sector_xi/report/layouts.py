"""The columns of the workbook's tables. New ones go last, since users' formulas point at these."""

from sector_xi.report.sheets import DATE, TEXT

Layout = dict[str, tuple[str, str]]
"""A heading and a number format for each column."""

_PARTS: Layout = {
    "cause": ("What happened", TEXT),
    "move": ("Common move", "+0.00;-0.00"),
    "dispersion": ("Dispersion", "0.00"),
    "level_typical": ("Typical level", "0.00"),
}
_LEADER: Layout = {"top_ticker": ("Top stock", TEXT), "top_share": ("Its share", "0%")}
_PERCENT = "+0.0%;-0.0%"
_RETURNS: Layout = {"return": ("Return", _PERCENT), "top_return": ("Top stock's return", _PERCENT)}
_PAIR: Layout = {"first": ("Sector", TEXT), "second": ("With", TEXT)}
_EVIDENCE: Layout = {
    "p_value": ("p-value, over all pairs", "0.000"),
    "beyond_noise": ("Beyond noise", TEXT),
}


def today(smoothed_heading: str) -> Layout:
    return {
        "date": ("Date", DATE),
        "sector": ("Sector", TEXT),
        "status": ("Status", TEXT),
        "n_stocks": ("Stocks", "0"),
        "level": ("Level", "0.00"),
        "percentile": ("Percentile", "0"),
        "level_smooth": (smoothed_heading, "0.00"),
        "week_change": ("Its change in a week", "0.0%"),
        "month_change": ("Its change in a month", "0.0%"),
        "level_robust": ("Robust level", "0.00"),
        "xi": ("xi", "0.00"),
        **_LEADER,
        **_PARTS,
        "verdict": ("Against the outlook", TEXT),
        "expected_lower": ("Expected from", "0.00"),
        "expected_upper": ("Expected to", "0.00"),
        "state": ("State", TEXT),
        "smooth_percentile": (f"Percentile of the {smoothed_heading}", "0"),
        "stress_since": ("Under stress since", DATE),
        "stress_days": ("Length of the episode", "0"),
        "last_as_high": ("Last as high before it", DATE),
        **_RETURNS,
    }


TAILS: Layout = {
    "sector": ("Sector", TEXT),
    "start": ("From", DATE),
    "end": ("To", DATE),
    "n_stocks": ("Stocks", "0"),
    "mae": ("MAE theta 2", "0.00"),
    "bae": ("BAE theta 2", "0.00"),
    "mae_leptokurtosis": ("MAE leptokurtosis", "0.00"),
    "bae_leptokurtosis": ("BAE leptokurtosis", "0.00"),
    "shared_leptokurtosis": ("Shared leptokurtosis", "0.00"),
    "single_stock": ("Single-stock leptokurtosis", "0.00"),
    "ellipticity_pvalue": ("p-value, all tails shared", "0.000"),
    "degrees_of_freedom": ("MAE as a t's degrees of freedom", "0.0"),
}
FINDINGS: Layout = {
    "action": ("Action", TEXT),
    "kind": ("Kind", TEXT),
    "ticker": ("Ticker", TEXT),
    "date": ("From", DATE),
    "end": ("To", DATE),
    "message": ("Finding", TEXT),
    "release": ("First in release", "0"),
}
PORTFOLIOS: Layout = {
    "date": ("Date", DATE),
    "portfolio": ("Portfolio", TEXT),
    "status": ("Status", TEXT),
    "n_stocks": ("Stocks", "0"),
    "coverage": ("Weight covered", "0%"),
    "level": ("Level", "0.00"),
    "percentile": ("Percentile", "0"),
    **_PARTS,
    **_LEADER,
}
OUTLOOK: Layout = {
    "date": ("Made on", DATE),
    "sector": ("Sector", TEXT),
    "horizon": ("Horizon", "0"),
    "forecast": ("Robust level", "0.00"),
    "lower": ("80% band from", "0.00"),
    "upper": ("80% band to", "0.00"),
}
STOCK_RISK: Layout = {
    "date": ("For", DATE),
    "ticker": ("Ticker", TEXT),
    "sector": ("Sector", TEXT),
    "volatility": ("Specific volatility", "0.00%"),
    "arch_volatility": ("The model's own", "0.00%"),
    "multiplier": ("Multiplier", "0.00"),
}
LINKS: Layout = {**_PAIR, "partial": ("Partial correlation", "0.00"), **_EVIDENCE}
CHANGED_PAIRS: Layout = {
    **_PAIR,
    "before": ("Innovations' correlation before", "0.00"),
    "now": ("Now", "0.00"),
    "change": ("Change", "+0.00;-0.00"),
    **_EVIDENCE,
}
EXTREME_DAYS: Layout = {
    "date": ("Date", DATE),
    "status": ("Status", TEXT),
    "level": ("Market's level", "0.00"),
    **_PARTS,
    **_LEADER,
    "highest_sector": ("Highest sector", TEXT),
    "highest_level": ("Its level", "0.00"),
    "highest_cause": ("What happened there", TEXT),
}
SUMMARY: Layout = {"sentence": ("Summary", TEXT)}
EPISODES: Layout = {
    "sector": ("Sector", TEXT),
    "start": ("From", DATE),
    "end": ("To", DATE),
    "days": ("Length", "0"),
    "is_over": ("Over", TEXT),
    "peak": ("Peak", "0.00"),
    "peak_day": ("Reached on", DATE),
}
_THEME: Layout = {"theme": ("Theme", "0")}
_COMPANY: Layout = {"ticker": ("Ticker", TEXT), "name": ("Company", TEXT)}
THEMES: Layout = {
    **_THEME,
    "first_side": ("One side (positive)", TEXT),
    "second_side": ("The other (negative)", TEXT),
    "start": ("From", DATE),
    "end": ("To", DATE),
    "share": ("Share", "0.0%"),
    "noise": ("Noise", "0.0%"),
    "percentile": ("Percentile", "0"),
    "status": ("Status", TEXT),
    "today_share": ("Share of the last day", "0.0%"),
    "today_score": ("Its score", "+0.0;-0.0"),
    "factor": ("Follows the factor", TEXT),
    "factor_correlation": ("Correlation with it", "+0.00;-0.00"),
}
THEME_STOCKS: Layout = {
    **_THEME,
    **_COMPANY,
    "industry": ("Industry", TEXT),
    "sector": ("Sector", TEXT),
    "loading": ("Loading", "+0.000;-0.000"),
}
THEME_EXPOSURES: Layout = {
    **_THEME,
    "sector": ("Sector", TEXT),
    "share": ("Share of its window", "0.0%"),
    "portfolio": ("Portfolio", TEXT),
    "lean": ("Lean", "+0.00;-0.00"),
}
INDUSTRIES: Layout = {
    "date": ("Date", DATE),
    "sector": ("Sector", TEXT),
    "industry": ("Industry", TEXT),
    "n_stocks": ("Stocks", "0"),
    "share": ("Share of the sector", "0%"),
    "level": ("Level", "0.00"),
    "percentile": ("Percentile for its size", "0"),
    **_PARTS,
    **_LEADER,
    **_RETURNS,
}
LEADERS: Layout = {
    "sector": ("Sector", TEXT),
    "start": ("From", DATE),
    **_COMPANY,
    "share": ("Share", "0%"),
    "return": ("Return", _PERCENT),
    "sigmas": ("Largest surprise", "+0.0;-0.0"),
    "largest_day": ("On", DATE),
}
