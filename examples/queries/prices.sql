-- For data.prices: a row for each stock and day, adjusted for splits and dividends.
-- The columns' names matter, and the order of the rows does not.
SELECT trade_date AS date, symbol AS ticker, adj_close
FROM daily_prices
WHERE trade_date >= :since
