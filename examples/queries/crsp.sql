-- For data.returns: CRSP's daily table with its delisting returns, as WRDS names them.
-- Stocks go by PERMNO, so the sectors must too. A delisting may be dated after a stock's last
-- row, and then gets a row of its own. The reader compounds ret with dlret.
SELECT daily.permno, daily.date, daily.ret, delisting.dlret
FROM crsp.dsf AS daily
LEFT JOIN crsp.dsedelist AS delisting
    ON delisting.permno = daily.permno AND delisting.dlstdt = daily.date
WHERE daily.date >= :since

UNION ALL

SELECT delisting.permno, delisting.dlstdt, NULL, delisting.dlret
FROM crsp.dsedelist AS delisting
WHERE delisting.dlstdt >= :since
    AND delisting.dlret IS NOT NULL
    AND NOT EXISTS (
        SELECT 1 FROM crsp.dsf AS daily
        WHERE daily.permno = delisting.permno AND daily.date = delisting.dlstdt
    )
