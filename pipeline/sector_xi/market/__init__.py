"""The market's nouns: tickers, sectors, calendars, and the data that the stages work on."""
