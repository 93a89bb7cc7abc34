"""The whole configuration."""

from typing import Any

from sector_xi.config.download import Download
from sector_xi.config.inputs import Data
from sector_xi.config.method import Method
from sector_xi.config.operation import Cluster, Notify, Schedule, Store
from sector_xi.config.reading import Read
from sector_xi.config.report import Report
from sector_xi.config.secrets import SECRETS, is_address, masked
from sector_xi.config.services import Database, Export


class Settings(Method):
    data: Data = Data()
    read: Read = Read()
    download: Download = Download()
    database: Database = Database()
    report: Report = Report()
    export: Export = Export()
    store: Store = Store()
    schedule: Schedule = Schedule()
    notify: Notify = Notify()
    cluster: Cluster = Cluster()

    def without_secrets(self) -> dict[str, Any]:
        """For a manifest. The database and the exports are no part of what a release holds."""
        notify = {key.removeprefix("notify.") for key in SECRETS if key.startswith("notify.")}
        hidden: dict[str, Any] = {"database": True, "export": True, "notify": notify}
        dump = self.model_dump(mode="json", exclude=hidden)
        return {name: _with_masked_addresses(table) for name, table in dump.items()}

    def method_fingerprint(self) -> dict[str, Any]:
        """The settings that must stay the same throughout one point-in-time history."""
        dump = self.model_dump(mode="json", include=set(Method.model_fields))
        flat = {f"{table}.{key}": value for table in dump for key, value in dump[table].items()}
        for key in ("index.start", "index.end", "volatility.engine", "volatility.jobs"):
            del flat[key]
        return flat | {"data.largest": self.data.largest}


def _with_masked_addresses(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_masked_addresses(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_masked_addresses(item) for item in value]
    return masked(value) if is_address(value) else value
