"""Themes: the lines along which stocks have lately moved apart."""

from sector_xi.themes.finding import find_themes
from sector_xi.themes.result import Themes

__all__ = ["Themes", "find_themes"]
