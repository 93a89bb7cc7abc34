"""The whole configuration."""

from typing import Any

from sector_xi.config.download import Download
from sector_xi.config.inputs import Data
from sector_xi.config.method import Method
from sector_xi.config.operation import SECRETS, Cluster, Notify, Schedule, Store
from sector_xi.config.reading import Read
from sector_xi.config.report import Report


class Settings(Method):
    data: Data = Data()
    read: Read = Read()
    download: Download = Download()
    report: Report = Report()
    store: Store = Store()
    schedule: Schedule = Schedule()
    notify: Notify = Notify()
    cluster: Cluster = Cluster()

    def without_secrets(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"notify": set(SECRETS)})

    def method_fingerprint(self) -> dict[str, Any]:
        """The settings that must stay the same throughout one point-in-time history."""
        dump = self.model_dump(mode="json", include=set(Method.model_fields))
        flat = {f"{table}.{key}": value for table in dump for key, value in dump[table].items()}
        for key in ("index.start", "index.end", "volatility.engine", "volatility.jobs"):
            del flat[key]
        return flat | {"data.largest": self.data.largest}
