class Patience:
    def renew(self) -> None:
        """The drivers keep the time limits."""
