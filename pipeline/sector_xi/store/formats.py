"""Moved."""

from sector_xi.store.manifest import FORMAT_VERSION
from sector_xi.store.record import stored_record
from sector_xi.store.side_files import Announced

__all__ = ["FORMAT_VERSION", "alerts_among_events", "stored_record"]


def alerts_among_events(announced: Announced) -> set[str]:
    """Format 1 kept each announced alert among the events, as its date and sector."""
    return {event for event in announced.events if event[:1].isdigit()}
