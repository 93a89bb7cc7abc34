"""A destination belongs to one workspace in one place, so that no copy or demo overwrites it."""

import socket
from dataclasses import dataclass

from pydantic import BaseModel

from sector_xi.errors import ConfigError
from sector_xi.store.workspace import Workspace


class OwnershipError(ConfigError):
    """The destination is another workspace's."""


class Owner(BaseModel):
    """As a destination records it. Tables from before hosts were recorded have the path alone."""

    path: str
    workspace_id: str | None = None
    host: str | None = None
    inode: int | None = None

    @classmethod
    def of(cls, workspace: Workspace, workspace_id: str) -> "Owner":
        path, inode = str(workspace.root.resolve()), workspace.data.stat().st_ino
        return cls(path=path, workspace_id=workspace_id, host=socket.gethostname(), inode=inode)

    def is_same(self, recorded: "Owner") -> bool:
        """At the same path, one of the other three may differ.

        A new container has another host, a restore in place another inode, and a lost side file
        gives another id. A restore on another machine differs in two.
        """
        names = ("workspace_id", "host", "inode")
        differences = sum(getattr(recorded, n) not in (None, getattr(self, n)) for n in names)
        return self.path == recorded.path and differences <= 1


@dataclass(frozen=True)
class Claim:
    """Who asks to write to a destination."""

    owner: Owner
    take_over: bool = False
    may_adopt: bool = False
    """The workspace is as old as the folders that name no owner, so such a one may be its own."""

    def check(self, recorded: Owner) -> None:
        """Raises `OwnershipError` if the destination is another's."""
        if not (self.take_over or self.owner.is_same(recorded)):
            host = f" on {recorded.host}" if recorded.host else ""
            raise OwnershipError(
                f"it belongs to the workspace {recorded.path}{host}, so nothing was changed. Give "
                "this one a destination of its own or, if it replaces that workspace, run "
                "`sector-xi run --take-over` once."
            )
