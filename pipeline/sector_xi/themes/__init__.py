"""Themes: the lines along which stocks have lately moved apart."""

from sector_xi.themes.finding import Themes, find_themes

__all__ = ["Themes", "find_themes"]
