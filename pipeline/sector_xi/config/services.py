"""Settings for the desk's own database, and for where copies of the results go."""

import datetime as dt

from pydantic import SecretStr

from sector_xi.config.secrets import secret
from sector_xi.config.section import Section, setting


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
        targets = {
            "export.database": secret("export.database", self.database),
            "export.folder": self.folder,
        }
        return {name: address for name, address in targets.items() if address}
