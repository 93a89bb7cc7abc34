"""A destination belongs to one workspace in one place, so that no copy or demo overwrites it."""

from dataclasses import dataclass

from pydantic import BaseModel

from sector_xi.errors import ConfigError


class Owner(BaseModel):
    """As a destination records it. Tables from before hosts were recorded have the path alone."""

    path: str
    workspace_id: str | None = None
    host: str | None = None
    inode: int | None = None

    def is_same(self, recorded: "Owner") -> bool:
        """At the same path, one of the other three may differ.

        A new container has another host, a restore in place another inode, and a lost side file
        gives another id. A restore on another machine differs in two.
        """
        differences = sum(value not in (None, getattr(self, name)) for name, value in recorded)
        return self.path == recorded.path and differences <= 1


@dataclass
class Claim:
    """Who asks to write to a destination."""

    owner: Owner
    take_over: bool = False
    may_adopt: bool = False
    """The workspace is as old as the folders that name no owner, so such a one may be its own."""

    def check(self, recorded: Owner) -> None:
        """Raises `ConfigError` if the destination is another's."""
        if not (self.take_over or self.owner.is_same(recorded)):
            # A database has always named its owner, and so speaks for an old folder too.
            self.may_adopt = False
            host = f" on {recorded.host}" if recorded.host else ""
            raise ConfigError(
                f"it belongs to the workspace {recorded.path}{host}, so nothing was changed. Give "
                "this one a destination of its own or, if it replaces that workspace, run "
                "`sector-xi run --take-over` once."
            )
