"""Settings: a TOML file, command-line overrides and defaults, validated together."""

from sector_xi.config.loading import load_settings
from sector_xi.config.settings import Settings

__all__ = ["Settings", "load_settings"]
