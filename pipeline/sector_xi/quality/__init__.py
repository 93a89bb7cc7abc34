"""Screens the record into a `ScreenedMarket`."""
