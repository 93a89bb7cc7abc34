-- For data.returns: CRSP's daily table, as WRDS names it. dlyret includes delisting returns.
-- Stocks go by PERMNO, so the sectors must too.
SELECT permno, dlycaldt, dlyret
FROM crsp.dsf_v2
WHERE dlycaldt >= :since
