"""Decide which columns of a dated table hold which stock's values."""

from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout.by_field import by_field_layout, datastream_layout
from sector_xi.ingest.files.layout.common import Layout, Series, preferred_fields
from sector_xi.ingest.files.layout.long import long_factor_layout, long_layout
from sector_xi.ingest.files.layout.wide import wide_layout
from sector_xi.ingest.files.tables import Table
from sector_xi.market.units import Kind

__all__ = ["Layout", "Series", "find_layout"]

# Each gives None for a table that is not its kind. What none of them takes is wide.
_LAYOUTS = (long_layout, datastream_layout, by_field_layout)


def find_layout(table: Table, header: Header, expect: Kind | None) -> Layout:
    """`expect` says which values to prefer, where a table has both prices and returns."""
    if table.source.role == "factors":
        return long_factor_layout(table, header) or wide_layout(table, header)
    preferred = preferred_fields(table.source, expect)
    found = (attempt(table, header, preferred) for attempt in _LAYOUTS)
    return next(filter(None, found), None) or wide_layout(table, header)
