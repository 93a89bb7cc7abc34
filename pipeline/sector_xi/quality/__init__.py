"""Screens the record into `MarketData`."""
