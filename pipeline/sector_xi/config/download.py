"""Settings for the live sources."""

import datetime as dt
import pkgutil
from pathlib import Path

from sector_xi.config.section import Section, setting

# Each module in this folder is a vendor. Listing them imports none, which would slow every start.
_VENDORS = Path(__file__).parents[1] / "ingest" / "live" / "vendors"
PRICE_SERVICES = tuple(module.name for module in pkgutil.iter_modules([str(_VENDORS)]))


class Download(Section):
    start: dt.date = setting(
        dt.date(2014, 1, 1), "First day of prices to download; earlier if `index.start` needs it."
    )
    timeout: float = setting(15.0, "Seconds to wait for a reply.", gt=0)
    attempts: int = setting(3, "Tries for each request.", ge=1)
    backoff: float = setting(2.0, "Seconds before the first retry; it doubles each time.", ge=0)
    pause: float = setting(0.5, "Seconds between two tickers.", ge=0)
    longest_wait: float = setting(300.0, "The longest `Retry-After`, in seconds, to sit out.", ge=0)
    french_url: str = setting(
        "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/", "The French library."
    )
    constituents_url: str = setting(
        "https://raw.githubusercontent.com/datasets/s-and-p-500-companies/main/data/"
        "constituents.csv",
        "The list behind `sp500`.",
    )
    tiingo_url: str = setting("https://api.tiingo.com", "The token comes from `TIINGO_API_KEY`.")
