from sector_xi.ingest.live.cache_files import write_json as write

__all__ = ["write"]
