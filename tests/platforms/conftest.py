from tests.support.live import world

__all__ = ["world"]
