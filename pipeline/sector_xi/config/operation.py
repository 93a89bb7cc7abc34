"""Settings for the store, the schedule, messages, the cluster, the database and the exports."""

import datetime as dt
from typing import Annotated

from pydantic import Field, SecretStr

from sector_xi.config.secrets import secret
from sector_xi.config.section import Section, TimeZone, setting

Limit = Annotated[float, Field(gt=0)] | Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?%$")]
"""An amount, or a share such as `2%`."""


class Store(Section):
    keep: int = setting(10, "Releases to keep, besides those that a restatement replaced.", ge=1)
    lock_wait: float = setting(30.0, "Seconds to wait for another run to finish.", ge=0)


class Schedule(Section):
    cron: str = setting("30 18 * * 1-5", "When `serve` runs the flow.")
    timezone: TimeZone = setting("America/New_York", "The schedule's time zone.", min_length=1)
    port: int = setting(4200, "Loopback port of the server that `serve` starts.", ge=1, le=65535)
    timeout: float = setting(
        14400.0, "Seconds after which a run counts as hung and is stopped.", gt=0, le=10**8
    )
    retries: int = setting(
        4, "How often `serve` repeats a run that failed or left the last day out.", ge=0
    )
    retry_wait: float = setting(3600.0, "Seconds before each such repeat.", ge=0, le=10**8)


class Notify(Section):
    urls: list[SecretStr] | SecretStr | None = setting(
        None, "Apprise addresses: mail, Teams, Slack and others. Unset: `SECTOR_XI_NOTIFY`."
    )
    digest: bool = setting(False, "Send the page's first screen for each new day.")
    block: str | None = setting(None, "A Prefect notification block, as `type/name`.")
    webhook: SecretStr | None = setting(
        None, "Address that gets a JSON POST. Unset: `SECTOR_XI_WEBHOOK`, if that is set."
    )
    heartbeat: SecretStr | None = setting(
        None,
        "Address that gets a GET after each healthy run. Unset: `SECTOR_XI_HEARTBEAT`, if set.",
    )
    percentile: float | None = setting(
        None,
        "Notify when a sector's or portfolio's level rises through this percentile.",
        gt=0,
        lt=100,
    )
    beyond_expected: float | None = setting(
        None,
        "Notify when a level is this far above the forecast of the day before: "
        "1 is the edge of the 80% band, and 2 is rare.",
        gt=0,
    )
    lasting_stress: bool = setting(False, "Notify once for each episode of lasting stress.")
    var_limits: dict[str, Limit] = setting(
        {},
        "By portfolio, a limit on the 99% value at risk: an amount, or a share of its base such "
        'as `"2%"`.',
    )
    tracking_limits: dict[str, Limit] = setting({}, "Likewise on the yearly tracking error.")
    beyond_var: bool = setting(True, "Notify when a portfolio loses more than its value at risk.")
    stale_days: int = setting(2, "Trading days that the index may lag before it is stale.", ge=0)


class Cluster(Section):
    dask: str | None = setting(None, "`local`, or a scheduler's address such as `tcp://host:8786`.")


class Database(Section):
    url: SecretStr | None = setting(
        None, "SQLAlchemy address for inputs that end in `.sql`. Unset: `SECTOR_XI_DATABASE`."
    )
    timeout: float = setting(
        300.0, "Seconds to wait for each statement of a query.", gt=0, le=10**6
    )


class Export(Section):
    database: SecretStr | None = setting(
        None, "SQLAlchemy address that gets the tables. Unset: `SECTOR_XI_EXPORT_DATABASE`."
    )
    folder: str | None = setting(
        None, "Folder or fsspec address that gets `latest/` and each day's page."
    )
    link: str | None = setting(
        None, "Where people read the page, for messages. `{date}` in it becomes the day."
    )
    timeout: float = setting(
        60.0, "Seconds to wait for each statement or file of an export.", gt=0, le=10**6
    )

    def link_to(self, day: dt.date) -> str | None:
        """Where people read a day's page."""
        return self.link and self.link.replace("{date}", f"{day:%Y-%m-%d}")

    def targets(self) -> dict[str, str]:
        """The address of each export that is set, by the setting's name."""
        database = secret("export.database", self.database)
        targets = {"export.database": database, "export.folder": self.folder}
        return {name: address for name, address in targets.items() if address}
