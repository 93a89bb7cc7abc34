"""A sample for each entry of `vendors.toml`: the vendor's headings over made-up numbers."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.ingest.files import vocabulary
from tests.support.known_prices import DAYS, PRICES, RETURNS, assert_known_returns
from tests.support.projects import cli

pytestmark = pytest.mark.filterwarnings("ignore:.*will look like losses")

# Each stock splits two for one on the fifth day.
SPLIT = pd.Series([2.0] * 4 + [1.0] * 4, DAYS)


def cells(day, ticker):
    """What a template's row may refer to."""
    price, row = PRICES.loc[day, ticker], DAYS.get_loc(day)
    raw = price * SPLIT[day]
    return {
        "day": day,
        "ticker": ticker,
        "code": {"QAA": "000001", "QBB": "600002"}[ticker],
        "price": price,
        "comma": f"{price:,.9f}".translate(str.maketrans(",.", ".,")),
        "raw": raw,
        "split": SPLIT[day],
        "factor": 1 / SPLIT[day],
        "event": 0.5 if row == 4 else 1,
        "restated": raw / (1 + RETURNS.loc[day, ticker]),
        "ret": RETURNS.loc[day, ticker],
        "percent": 100 * RETURNS.loc[day, ticker],
        "seconds": int(day.tz_localize("America/New_York").timestamp()),
        "junk": 7 + row**2,
    }


def rows(template, tickers=("QAA", "QBB")):
    return "".join(template.format(**cells(day, one)) + "\n" for one in tickers for day in DAYS)


CODES = ("000001", "600002")
LONG = {
    "common: unknown heading over codes": (
        "Wertpapier,Tag,Stand",
        "{code},{day:%F},{price}",
        CODES,
    ),
    "common: a shared prefix": (
        "eod_id,eod_day,eod_open,eod_close",
        "{ticker},{day:%F},{junk},{price}",
        None,
    ),
    "crsp: newer table": (
        "PERMNO,DlyCalDt,Ticker,DlyPrc,DlyCumFacPr",
        "{code},{day:%F},{ticker},-{raw},{split}",
        None,
    ),
    "compustat: global": (
        "gvkey,iid,datadate,conm,curcdd,ajexdi,prccd,trfd",
        "{code},01W,{day:%Y%m%d},{ticker} PLC,GBP,{split},{raw},1.2",
        CODES,
    ),
    "refinitiv": (
        "Instrument,Date,Price Close,Volume",
        "{ticker},{day:%F}T00:00:00Z,{price},{junk}",
        None,
    ),
    "factset": ("fsym_id,p_date,p_price_open,p_price", "{ticker},{day:%F},{junk},{price}", None),
    "polygon: microseconds": (
        "ticker,volume,open,close,window_start",
        "{ticker},1,{junk},{price},{seconds}000000",
        None,
    ),
    "polygon: seconds as floats": (
        "ticker,open,low,close,time",
        "{ticker},1,{junk},{price},{seconds}.0",
        None,
    ),
    "polygon: an unknown heading": (
        "ticker,open,low,close,bar",
        "{ticker},1,{junk},{price},{seconds}000",
        None,
    ),
    "polygon_api": ("T,v,vw,o,c,h,l,t,n", "{ticker},1,2,{junk},{price},3,4,{seconds}000,5", None),
    "nse: UDiFF": (
        "TradDt,BizDt,Sgmt,FinInstrmId,ISIN,TckrSymb,SctySrs,XpryDt,FinInstrmNm,"
        "OpnPric,ClsPric,LastPric,PrvsClsgPric",
        "{day:%F},{day:%F},CM,{code},IN{code},{ticker},N1,,{ticker} BOND,1,{junk},2,3\n"
        "{day:%F},{day:%F},CM,{code},IN{code},{ticker},EQ,,{ticker} LTD,1,{price},{junk},3",
        None,
    ),
    "nse: full bhavcopy": (
        "SYMBOL, SERIES, DATE1, PREV_CLOSE, LAST_PRICE, CLOSE_PRICE, DELIV_QTY",
        "{ticker}, BE, {day:%d-%b-%Y}, 1, {junk}, {price}, -",
        None,
    ),
    "nse: Bombay's groups": (
        "TradDt,TckrSymb,SctySrs,ClsPric",
        "{day:%F},{ticker},A,{price}",
        None,
    ),
    "jquants": ("Date,Code,Close,AdjustmentFactor", "{day:%F},{code},{raw},{event}", CODES),
    "jquants_v2": (
        "Date,Code,O,H,L,C,Vo,AdjFactor",
        "{day:%F},{code},1,2,3,{raw},4,{event}",
        CODES,
    ),
    "jquants_v2: adjusted": (
        "Date,Code,O,C,AdjFactor,AdjO,AdjC",
        "{day:%F},{code},1,{raw},{event},4,{price}",
        CODES,
    ),
    "csmar: three header rows": (
        "Stkcd,Trddt,Clsprc,Dretwd,Dretnd\n证券代码,交易日期,日收盘价,"
        "考虑现金红利再投资的日个股回报率,不考虑现金红利的日个股回报率\n"
        "没有单位,没有单位,元/股,没有单位,没有单位",
        "{code},{day:%F},{raw},{ret},0.5",
        CODES,
    ),
    "resset": (
        "股票代码_Stkcd,日期_Date,收盘价_Clpr,日收益率_Dret",
        "{code},{day:%F},{raw},{ret}",
        CODES,
    ),
    "tushare": (
        ",ts_code,trade_date,close,pre_close,pct_chg",
        "{junk},{code},{day:%Y%m%d},{raw},{restated},{percent}",
        CODES,
    ),
    "tushare: factor": (
        "ts_code,trade_date,close,adj_factor",
        "{code},{day:%Y%m%d},{raw},{factor}",
        CODES,
    ),
    "tushare: a previous close that is none": (
        "ts_code,trade_date,close,pre_close",
        "{code},{day:%Y%m%d},{price},{junk}",
        CODES,
    ),
    "wind": (
        "S_INFO_WINDCODE,TRADE_DT,S_DQ_CLOSE,S_DQ_ADJFACTOR",
        "{code},{day:%Y%m%d},{raw},{factor}",
        CODES,
    ),
}


@pytest.mark.parametrize(("header", "template", "names"), LONG.values(), ids=LONG)
def test_long_tables(header, template, names):
    Path("p.csv").write_text(f"{header}\n{rows(template)}", "utf-8")
    assert_known_returns(read_returns("p.csv"), names or RETURNS.columns)


# The file's name, its headings, and how it writes a date.
INVESTING = {
    "portuguese": (
        "{} Dados Históricos",
        "Data,Último,Abertura,Máxima,Mínima,Vol.,Var%",
        "%d.%m.%Y",
    ),
    "spanish": (
        "Datos históricos de {}",
        "Fecha,Último,Apertura,Máximo,Mínimo,Vol.,% var.",
        "%d.%m.%Y",
    ),
    "german": ("{} Historische Daten", "Datum,Zuletzt,Eröffn.,Hoch,Tief,Vol.,+/- %", "%d. Mär %Y"),
    "french": (
        "{} - Données Historiques",
        "Date,Dernier,Ouv., Plus Haut,Plus Bas,Vol.,Variation %",
        "%d mars %Y",
    ),
    "italian": ("{} Dati Storici", "Data,Ultimo,Apertura,Massimo,Minimo,Vol.,Var. %", "%d.%m.%Y"),
    "dutch": ("{} Historische Data", "Datum,Laatste,Open,Hoog,Laag,Vol.,+/- %", "%d-%m-%Y"),
    "swedish": ("{} historiska data", "Datum,Senaste,Öppen,Högst,Lägst,Vol.,+/- %", "%F"),
    "polish": (
        "Dane historyczne dla {}",
        "Data,Ostatnio,Otwarcie,Max.,Min.,Wol.,Zmiana%",
        "%d.%m.%Y",
    ),
    "russian": ("Прошлые данные - {}", "Дата,Цена,Откр.,Макс.,Мин.,Объём,Изм. %", "%d.%m.%Y"),
    "turkish": (
        "{} Geçmiş Verileri",
        "Tarih,Şimdi,Aç\u0131l\u0131ş,Yüksek,Düşük,Hac.,Fark %",
        "%d.%m.%Y",
    ),
    "indonesian": (
        "Data Historis {}",
        "Tanggal,Terakhir,Pembukaan,Tertinggi,Terendah,Vol.,Perubahan%",
        "%d/%m/%Y",
    ),
    "vietnamese": ("Dữ liệu Lịch sử {}", "Ngày,Lần cuối,Mở,Cao,Thấp,KL,% Thay đổi", "%d/%m/%Y"),
    "arabic": ("{}", "التاريخ,اخر سعر,إفتتاح,عالي,منخفض,الحجم,التغير %", "%d/%m/%Y"),
    "chinese": ("{}历史数据", "日期,收盘,开盘,高,低,交易量,涨跌幅", "%Y年%m月%d日"),
    "japanese": ("{} 過去データ", "日付け,終値,始値,高値,安値,出来高,変化率 %", "%Y/%m/%d"),
    "korean": ("{} 과거 데이터 (1)", "날짜,종가,시가,고가,저가,거래량,변동 %", "%Y- %m- %d"),
}


@pytest.mark.parametrize(("name", "header", "date"), INVESTING.values(), ids=INVESTING)
def test_a_folder_from_investing_com(tmp_path, name, header, date):
    template = f'"{{day:{date}}}","{{comma}}","{{junk}},10","9,10","1,10","1,25M","0,49%"'
    for ticker in RETURNS:
        text = f"{header}\n{rows(template, [ticker])}"
        (tmp_path / f"{name.format(ticker)}.csv").write_text(text, "utf-8-sig")
    assert_known_returns(read_returns(tmp_path))


def test_whole_prices_beside_a_decimal_comma_are_in_thousands():
    Path("A.csv").write_text(
        'Datum,Zuletzt,+/- %\n13.01.2021,800,"0,10%"\n14.01.2021,1.000,"25,00%"'
    )
    assert read_returns("A.csv").iloc[0, 0] == 0.25


@pytest.mark.parametrize(
    ("encoding", "header"),
    [("gbk", "日期,股票代码,收盘"), ("cp932", "日付,コード,終値"), ("cp949", "날짜,종목코드,종가")],
)
@pytest.mark.filterwarnings("error:.*not UTF-8")
def test_the_headings_settle_the_code_page(encoding, header):
    Path("p.csv").write_text(f"{header}\n{rows('{day:%F},{code},{price}')}", encoding)
    assert_known_returns(read_returns("p.csv"), CODES)


# Header rows over the columns: QAA's price, junk, QBB's price, junk.
SEVERAL_FIELDS = {
    "datastream": "Name,A - TRI,A - MV,B - TRI,B - MV\n"
    "Code,D:QAA(RI),D:QAA(MV),@QBB(RI)~E,@QBB(P)\nCURRENCY,E,E,E,U$",
    "datastream: expressions": 'Code,"DPL#(QAA(RI),6)",QAA(UP),QBB(P#S),QBB(VO)',
    "bloomberg": ",QAA US Equity,,QBB US Equity,\n,Letzter Kurs,Umsatz,Letzter Kurs,Umsatz\n"
    "Dates,PX_LAST,FOO,PX_LAST,FOO",
    "refinitiv: currency row": "RIC,QAA,QAA,QBB,QBB\nCurrency,EUR,EUR,GBp,GBp\n"
    "Timestamp,TRDPRC_1,ACVOL_UNS,TRDPRC_1,ACVOL_UNS",
    "common: field first": "Date,Adj Close_QAA,Close_QAA,Adj Close_QBB,Close_QBB",
    "common: tuples": "Date,\"('Close', 'QAA')\",\"('Low', 'QAA')\","
    "\"('Close', 'QBB')\",\"('Low', 'QBB')\"",
    "common: qualified fields": "Date,QAA Close,QAA Prev Close,QBB_close,QBB_unadjusted_close",
}


@pytest.mark.parametrize("header", SEVERAL_FIELDS.values(), ids=SEVERAL_FIELDS)
def test_several_fields_for_each_stock(header):
    table = PRICES.assign(a=range(5, 13), b=range(9, 17))[["QAA", "a", "QBB", "b"]]
    Path("p.csv").write_text(f"{header}\n{table.to_csv(header=False)}")
    assert_known_returns(read_returns("p.csv"))


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",QAA,QBB\nDate,UNKNOWN_FIELD,UNKNOWN_FIELD", ("QAA", "QBB")),
        ("Instrument,QAA,QBB\nField,RI,RI\nCurrency,E,U$\nDates,,", ("QAA", "QBB")),
        ("Code,900001,900002\nName,A PLC,B PLC\nCURRENCY,E,£", ("900001", "900002")),
        (",QAA,QBB\n,E,U$", ("QAA", "QBB")),
        ("Ticker,QAA,QBB\nDate,CHF,SEK", ("QAA", "QBB")),
        ("Date,CHF,SEK", ("CHF", "SEK")),
        ("Code,D:BAY(RI),F:BAY(RI)", ("D:BAY", "F:BAY")),
        ("Date,Close_LOW,Close_OPEN", ("LOW", "OPEN")),
        ("Date,Close_0700.HK,Close_BRK_B", ("0700.HK", "BRK-B")),
        ("Date,LOW,OPEN", ("LOW", "OPEN")),
    ],
)
def test_which_header_row_names_the_stocks(header, names):
    Path("p.csv").write_text(f"{header}\n{PRICES.to_csv(header=False)}", "utf-8")
    assert_known_returns(read_returns("p.csv"), names)


def test_stocks_named_like_a_qualifier_keep_their_columns():
    PRICES.assign(PRE=PRICES["QAA"]).add_suffix(".Close").to_csv("p.csv", index_label="Index")
    assert list(read_returns("p.csv")) == ["PRE", "QAA", "QBB"]


def test_only_a_ticker_before_a_field_makes_a_second_stock():
    others = dict.fromkeys(["VWAP Close", "Official Price", "PREV. CLOSE"], 1.0)
    PRICES.set_axis(["Close", "QBB_Close"], axis=1).assign(**others).to_csv("QAA.csv")
    assert_known_returns(read_returns("QAA.csv"))


def test_a_failed_datastream_request_is_listed():
    body = PRICES.assign(failed=["$$ER: E100,INVALID CODE"] + [None] * 7).to_csv(header=False)
    Path("p.csv").write_text(f"Name,A,B,#ERROR\nCode,QAA(RI),QBB(RI),\nCURRENCY,E,E,\n{body}")
    with pytest.warns(UserWarning, match="failed request.*column 4"):
        assert_known_returns(read_returns("p.csv"))


def test_every_entry_has_a_sample():
    sampled = {name.partition(":")[0] for name in [*LONG, *INVESTING, *SEVERAL_FIELDS, *HOLDINGS]}
    exports = [path.stem for path in (Path(__file__).parent / "holdings/samples").iterdir()]
    entries = {name for name in vocabulary.VENDORS if not any(e.startswith(name) for e in exports)}
    assert entries <= sampled <= set(vocabulary.VENDORS)


def test_every_meaning_in_the_vocabulary_is_asked_for():
    """A mistyped one would be ignored."""
    ingest = Path(vocabulary.__file__).parents[1]
    code = "".join(path.read_text("utf-8") for path in ingest.rglob("*.py"))
    meanings = {meaning for entry in vocabulary.VENDORS.values() for meaning in entry}
    unasked = {meaning for meaning in meanings if f'"{meaning}"' not in code}
    assert unasked == {"cash_code", "derivative_code", "bond_code"}


def test_a_stock_that_changes_series_keeps_its_days():
    Path("p.csv").write_text(
        "SYMBOL,SERIES,CLOSE,TIMESTAMP\nA,EQ,10,13-Jan-21\nA,BE,11,14-Jan-21\nA,BL,5,14-Jan-21\n"
        "A,BE,9,15-Jan-21\nA,EQ,22,15-Jan-21\nBOND,GS,100,14-Jan-21\nBOND,GS,101,15-Jan-21\n"
    )
    assert read_returns("p.csv").to_dict("list") == {"A": [pytest.approx(0.1), 1.0]}


def test_delisting_returns_compound_with_the_last_trade():
    Path("p.csv").write_text(
        "PERMNO,date,RET,DLRET\n1,20210113,0.01,\n1,20210114,-0.1,-0.5\n2,20210113,-0.01,\n"
        "2,20210114,0.02,S\n3,20210113,0.02,\n3,20210114,-66,-1\n4,20210114,0.03,-55\n"
    )
    np.testing.assert_allclose(read_returns("p.csv").iloc[-1], [0.9 * 0.5 - 1, 0.02, -1, 0.03])


def test_delisting_returns_beside_prices_are_not_dropped_silently():
    Path("p.csv").write_text("PERMNO,date,PRC,DLRET\n1,20210113,4,S\n1,20210114,5,-0.5\n")
    with pytest.warns(UserWarning, match=r"\(DLRET\) are not used"):
        assert read_returns("p.csv")["1"].tolist() == [0.25]


def test_an_adjustment_carries_across_files(tmp_path):
    header = "tic,datadate,prccd,ajexdi,trfd\n"
    (tmp_path / "1.csv").write_text(f"{header}A,20210113,20,2,\n")
    (tmp_path / "2.csv").write_text(f"{header}A,20210114,11,1,1.5\nA,20210115,10,1,1.65\n")
    with pytest.warns(UserWarning, match="1 of the days of A"):
        np.testing.assert_allclose(read_returns(tmp_path)["A"], [0.1, 0], atol=1e-12)


def test_a_day_without_its_split_factor_is_listed():
    Path("p.csv").write_text(
        "PERMNO,date,PRC,CFACPR\n1,20210113,4,1\n1,20210114,5,1\n1,20210115,6,0"
    )
    with pytest.warns(UserWarning, match="split factor is missing on 1 of the days"):
        assert read_returns("p.csv")["1"].dropna().tolist() == [0.25]


HOLDINGS = {
    "ishares": 'Made-up ETF\nFund Holdings as of,"Apr 30, 2021"\nStock,"-"\nBond,"-"\n\xa0\n'
    "Ticker,Name,Sector,Asset Class,Weight (%),Price,Location,Accrual Date\n"
    'QAA,A INC,Energy,Equity,60.1,"1,000.10",United States,-\n'
    "QBB,B INC,Utilities,Equity,39,5.00,United States,-\n"
    "QAA,A CASH,Cash and/or Derivatives,Cash,0.5,1,United States,-\n"
    'ESM1,EMINI JUN 21,Cash and/or Derivatives,Futures,0,1,-,"Jun 18, 2021"\n\xa0\n'
    '"The content here is made up, and\nruns over two lines."\n',
    "ishares: German": 'Fondsposition per,"30.Apr.2021"\n\xa0\n'
    "Emittententicker,Name,Sektor,Anlageklasse,Gewichtung (%)\n"
    'QAA,A AG,Energy,Aktien,"60,1"\n\xa0\nFund Holdings as of,"30.Apr.2021"\n'
    "Emittententicker,Name,Sektor,Anlageklasse,Gewichtung (%)\n"
    'QBB,B AG,Utilities,Aktien,"39,0"\n'
    'EUR,EUR CASH,Cash und/oder Derivate,Geldmarkt,"0,9"\n',
    "common: SPDR": "Fund Name:,Made-up ETF\nTicker Symbol:,QQX\nHoldings:,As of 30-Apr-2021\n\n"
    "Name,Ticker,Identifier,Weight,Sector\nA INC,QAA,1,60,Energy\nB INC,QBB,2,39,Utilities\n"
    "US DOLLAR,-,3,1,Unassigned\n\nPast performance is no guide.\n",
    "csmar: companies": "Stkcd,Stknme,Indnme\n证券代码,证券简称,行业名称A\n"
    "没有单位,没有单位,没有单位\n"
    "QAA,甲,Energy\nQBB,乙,Utilities\n",
}


@pytest.mark.parametrize("text", HOLDINGS.values(), ids=HOLDINGS)
def test_lists_of_sectors(text):
    Path("s.csv").write_text(text, "utf-8-sig")
    with warnings.catch_warnings(action="error"):
        sectors = read_sectors("s.csv")
    assert sectors[["ticker", "sector"]].to_numpy().tolist() == [
        ["QAA", "Energy"],
        ["QBB", "Utilities"],
    ]
    assert "Energy (1), Utilities (1)" in cli("inspect", "s.csv").out


def test_a_few_calm_days_of_the_french_library_are_in_percent():
    Path("f.csv").write_text(",Mkt-RF,SMB,HML,RF\n20210104,0.03,-0.02,0.05,0.000\n")
    np.testing.assert_allclose(read_factors("f.csv"), [[0.0003, -0.0002, 0.0005, 0]])


def test_a_day_on_which_every_stock_rose_holds_returns():
    pd.DataFrame([np.linspace(0.001, 0.05, 20)], DAYS[:1]).add_prefix("S").to_csv("r.csv")
    assert "Values: returns" in " ".join(cli("inspect", "r.csv", "--as", "returns").out.split())
