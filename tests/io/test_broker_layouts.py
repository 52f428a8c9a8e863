"""Synthetic files in layouts other than those of broker_files. All holdings are made up."""

import pytest

import gpurisk as gr

CALL = ("American", "AAPL", -200, 3.07)
STOCK = ("Stock", "AAPL", 100, 170)
CASH = ("Cash", None, 500, None)
BILL = ("Bond", None, 10000, 0.988)

LAYOUTS = {
    "a table for each account": (
        """Positions for All-Accounts as of 06:42 PM ET, 03/15/2024

IRA
Symbol,Description,Quantity,Price,Market Value,Security Type
AAPL,APPLE INC,100,$170.00,"$17,000.00",Equity
Account Total,--,--,--,"$17,000.00",--

Dividend Trades ...002
Symbol,Description,Quantity,Price,Market Value,Security Type
AAPL 04/19/2024 177.50 C,CALL APPLE INC $177.5 EXP 04/19/24,-2,$3.07,-$614.00,Option
Cash & Cash Investments,--,--,--,$500.00,Cash and Money Market
Account Total,--,--,--,-$114.00,--
""",
        [STOCK, CALL, CASH],
    ),
    "a table for each kind, among orders": (
        """Account Statement for 001 since 3/1/24 through 3/15/24

Cash Balance
DATE,TIME,TYPE,REF #,DESCRIPTION,Misc Fees,AMOUNT,BALANCE
3/14/24,09:30:00,TRD,12,SOLD -2 AAPL 100 19 APR 24 177.5 CALL @3.00,-0.1,600,500

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price
,3/14/24 09:30:00,SINGLE,SELL,-2,TO OPEN,AAPL,19 APR 24,177.5,CALL,3.00

Equities
Symbol,Description,Qty,Trade Price,Mark,Mark Value
AAPL,APPLE INC,+100,150,170,"$17,000.00"
,OVERALL TOTALS,,,,"$17,000.00"

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price,Mark,Mark Value
AAPL,AAPL240419C177.5,19 APR 24,177.5,CALL,-2,3,3.07,($614.00)
,OVERALL TOTALS,,,,,,,($614.00)

Profits and Losses
Symbol,Description,P/L Open,P/L %,Mark Value
AAPL,APPLE INC,$1986.00,+1.00%,"$16,386.00"

Account Summary
Net Liquidating Value,"$16,386.00"
Stock Buying Power,"$8,000.00"
""",
        [STOCK, CALL],
    ),
    "longs and shorts under headings": (
        """Security,Units,Price,Value
Long Positions
AAPL,100,170,17000
Total long,,,17000
Short Positions
AAPL 19APR24 177.5 C,2,3.07,614
Total short,,,614
""",
        [STOCK, CALL],
    ),
    "a side and terms in columns": (
        """Ticker,Long/Short,Contracts,Call/Put,Strike,Expiration,Last
AAPL,Short,2,Call,177.5,2024-04-19,3.07
""",
        [CALL],
    ),
    "a side in the quantity": (
        """Symbol,Position,Avg Price,Last
AAPL,100 Long,150,170
AAPL 240419C177.5,2 Short,3,3.07
""",
        [STOCK, CALL],
    ),
    "quotes for a contract": (
        """Symbol,Qty,Price,Value
AAPL240419C00177500,-2,307,-614
""",
        [CALL],
    ),
    "mini contracts": (
        """Symbol,Qty,Mult,Price,Value
AAPL7 240419C00177500,-20,10,3.07,-614
""",
        [CALL],
    ),
    "values and no prices": (
        """date,fund,company,ticker,cusip,shares,market value ($),weight (%)
03/15/2024,XMPL,APPLE INC,AAPL UW,037833100,100,"$17,000.00",97%
03/15/2024,XMPL,EXAMPLE FS TRSY OBLIG INST 468,,X9USDXMPL,500,$500.00,3%
03/15/2024,XMPL,AAPL US 04/19/24 C177.5,,,-2,($614.00),-3%
"Holdings change, and are no advice to buy or sell anything."
""",
        [STOCK, CASH, CALL],
    ),
    "neither values nor prices": (
        """Fund Name:,Example Fund
Ticker Symbol:,XMPL
Holdings:,As of 15-Mar-2024

Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency
APPLE INC,AAPL,037833100,2046251,90,-,100,USD
PATHWARD FINANCIAL INC,CASH,59100U108,2326737,7,-,30,USD
US DOLLAR,-,CASH_USD,-,3,-,500,USD
""",
        [("Stock", "AAPL", 100, None), ("Stock", "CASH", 30, None), CASH],
    ),
    "asset classes and footnotes": (
        """Asset Class,Description,Ticker,CUSIP,Quantity,Price,Value,As of
Equity,APPLE INC,AAPL,037833100,100,170,"17,000",03/15/2024
Fixed Income,EXAMPLE 1-3 MONTH T-BILL ETF,BIL,78468R663,10,91.5,915,03/15/2024
Fixed Income,US TREASURY BILL 06/13/2024,,912797ZZ3,"10,000",98.8,"9,880",03/15/2024
Cash & Money Market Funds,EXAMPLE DEPOSIT SWEEP,QACDS,,500,1,500,03/15/2024
FOOTNOTES,,,,,,,
P,This order is pending settlement.,,,,,,
""",
        [STOCK, ("Stock", "BIL", 10, 91.5), BILL, CASH],
    ),
    "balances below, and spaces after quotes": (
        """"Exported on: 03/15/2024 06:42 PM ET"
""
"Symbol " ,"Description" ,"Quantity" ,"Price" ,"Value"
"AAPL" ,"APPLE INC" ,"100" ,"$170.00" ,"$17,000.00"
"Balances" ,"" ,"" ,"" ,""
"Money accounts" ,"ML DIRECT DEPOSIT PROGRM" ,"500" ,"$1.00" ,"$500.00"
"Cash balance" ,"" ,"" ,"" ,"$0.00"
"Total" ,"" ,"" ,"" ,"$17,500.00"
""",
        [STOCK, CASH],
    ),
    "chinese names and strikes in thousandths": (
        """代码,名称,持有数量,现价,市值,币种
AAPL,苹果,100,170,"17,000.00",USD
AAPL240419C177500,AAPL 240419 177.50C,-2,3.07,-614.00,USD
""",
        [STOCK, CALL],
    ),
    "values in another currency": (
        """Instrument,L/S,Currency,Amount,Open price,Last,Value (EUR),Symbol,Asset type
Apple Inc.,Long,USD,100,150,170,15615,AAPL:xnas,Stock
Apple Inc. Apr2024 177.5 C,Short,USD,-2,3,3.07,-564,AAPL/19J24C177.5:xcbf,StockOption
""",
        [STOCK, CALL],
    ),
    "pence": (
        """Code,Stock,Units held,Price (pence),Value (£),Cost (£)
VOD,Vodafone Group plc,"1,000",70.50,705.00,900.00
,Totals,,,705.00,900.00
""",
        [("Stock", "VOD", 1000, 0.705)],
    ),
    "pence that only the value shows": (
        "Symbol,Qty,Price,Value,Currency\nVOD,1000,70.5,705,GBP\n",
        [("Stock", "VOD", 1000, 0.705)],
    ),
    "bills counted in thousands": (
        "Symbol,Description,Qty,Price,Value\n912797ZZ3,B 06/13/24,10,98.8,9880\n",
        [BILL],
    ),
    "lots and no summaries": (
        """Symbol,Quantity,MarkPrice,LevelOfDetail
AAPL,100,170,LOT
AAPL,100,170,LOT
""",
        [STOCK, STOCK],
    ),
    "lots that only their dates show": (
        """Symbol,Quantity,MarkPrice,PositionValue,OpenDateTime
AAPL,100,170,17000,
AAPL,60,170,10200,20230612;101503
AAPL,40,170,6800,20230613;101503
""",
        [STOCK],
    ),
    "sections with markers": (
        """BOF,U001,Query,2,20240315,20240315
BOS,CRTT,Cash Report
HEADER,CRTT,ClientAccountID,CurrencyPrimary,StartingCash,EndingCash
DATA,CRTT,U001,BASE_SUMMARY,400,500
DATA,CRTT,U001,USD,400,500
EOS,CRTT,2,0
BOS,POST,Position; trade date basis
HEADER,POST,ClientAccountID,CurrencyPrimary,AssetClass,Symbol,Quantity,MarkPrice
DATA,POST,U001,USD,STK,AAPL,100,170
EOS,POST,1,17000
EOF,U001
""",
        [CASH, STOCK],
    ),
    "cash in one currency, and again as forex": (
        """Cash Report,Header,Currency Summary,Currency,Total,Securities
Cash Report,Data,Ending Cash,Base Currency Summary,500,500
Short Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Close Price
Short Open Positions,Data,Summary,Equity and Index Options,USD,AAPL 19APR24 177.5 C,-2,3.07
Forex Balances,Header,Asset Category,Currency,Description,Quantity,Close Price,Value in USD
Forex Balances,Data,Forex,USD,USD,500,1,500
""",
        [CASH, CALL],
    ),
    "an ISIN whose ticker is elsewhere": (
        """ISIN,Quantity,Price,Value
US0378331005,100,170,17000

Symbol,ISIN,Exchange
AAPL,US0378331005,NASDAQ
""",
        [STOCK],
    ),
    "kinds under a heading of shorts": (
        """Symbol,Quantity,Last,Cost
Short Positions
Options
AAPL240419C177.5,2,3.07,600
Long Positions
Stocks
AAPL,100,170,15000
""",
        [CALL, STOCK],
    ),
    "a total of every column": (
        "Symbol,Qty,Price,Value\nAAPL,100,170,17000\nTotal,100,170,17000\n",
        [STOCK],
    ),
    "a future by its root": (
        "Symbol,Type,Qty,Expiry,Last\nMES,Future,2,2024-06-21,5186\n",
        [("Future", "SPX", 10, 5186)],
    ),
    "contracts beside shares": (
        "Symbol,Shares,Contracts,Last\nAAPL,100,0,170\nAAPL240419C177.5,-200,-2,3.07\n",
        [STOCK, CALL],
    ),
    "groups with names that mislead": (
        """Instrument,Qty,Mark,P/L Open
BP,,,$5.00
BP PLC ADR,+10,38,$5.00
NVDA,,,$5.00
NVIDIA,+1,880,$5.00
AAPL,,,$0.00
APPLE INC COM,0,170,$0.00
100 19 APR 24 177.5 CALL,-2,3.07,$0.00
""",
        [("Stock", "BP", 10, 38), ("Stock", "NVDA", 1, 880), CALL],
    ),
    "funds whose names mislead": (
        """Symbol,Description,Quantity,Price,Value
VTI,Total Stock Market ETF,1,250,250
QYLD,NASDAQ 100 COVERED CALL ETF,1,18,18
PUTW,S&P 500 PUT WRITE FUND,1,32,32
COWZ,CASH COWS 100 ETF,1,55,55
BILL,BILL HOLDINGS INC,1,66,66
""",
        [
            ("Stock", name, 1, mark)
            for name, mark in {"VTI": 250, "QYLD": 18, "PUTW": 32, "COWZ": 55, "BILL": 66}.items()
        ],
    ),
    "sides under a strange name, beside a tax term": (
        """Symbol,Qty,Position Direction,Term,Price,Value
AAPL,100,LONG,Short,170,17000
AAPL  240419C00177500,2,SHORT,Long,3.07,614
""",
        [STOCK, CALL],
    ),
    "two lots of one size, one of them undated": (
        """Symbol,Qty,Price,Value,Date Acquired,Cost Basis
AAPL,100,170,17000,Various,13000
AAPL,100,170,17000,2023-03-15,15000
""",
        [STOCK, STOCK],
    ),
    "a heading of two kinds": (
        """Equities and Equity Options
Symbol,Qty,Price,Value
AAPL,100,170,17000
AAPL  240419C00177500,-2,3.07,-614
""",
        [STOCK, CALL],
    ),
    "futures accounts with no futures": (
        """Symbol,Description,Shares / Quantity,Price,Market Value
AAPL,APPLE INC,100,170,17000
Futures Cash,--,--,--,$500.00
Futures Positions Market Value,--,--,--,$0.00
""",
        [STOCK, CASH],
    ),
    "a future whose column has only its month": (
        "Symbol,Exp,Qty,Mark\n/ESM24,JUN 24,-1,5186.25\n",
        [("Future", "SPX", -50, 5186.25)],
    ),
    "a spread's symbol above its legs": (
        """Symbol,Qty,Price,Value
AAPL240419C177.5/200,-2,3,-600
AAPL240419C177500,-2,3.07,-614
AAPL240419C200000,2,0.07,14
""",
        [CALL, ("American", "AAPL", 200, 0.07)],
    ),
    "a group line for the ticker CASH": (
        """Instrument,Qty,Trade Price,Mark,P/L Open,P/L Day
CASH,,,,$326.00,($38.00)
EXAMPLE FINANCIAL INC COM,+100,45.36,48.62,$326.00,($38.00)
""",
        [("Stock", "CASH", 100, 48.62)],
    ),
    "tickers inside descriptions": (
        """Description,Quantity,Price,Value
CALL AAPL 04/19/24 177.50 APPLE INC,-2,3.07,-614
Apple Common Shares (AAPL),100,170,17000
""",
        [CALL, STOCK],
    ),
}
HEAD = "Synthetic positions as of 2024-03-15\nSymbol,Description,Type,Qty,Price,Value\n"
HEAD += "AAPL,APPLE INC,Stock,100,170,17000\n"


def brief(book):
    return [
        (
            type(p).__name__,
            p.underlying or None,
            p.quantity * p.multiplier,
            p.mark and round(p.mark, 9),
        )
        for p in book
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(saved, layout):
    text, expected = LAYOUTS[layout]
    assert brief(gr.read_positions(saved(text))) == expected


def test_names_from_a_program_with_nothing_to_confirm_the_size(saved):
    text = """chain_symbol,expiration_date,strike_price,option_type,type,qty,mark_price,avg_price
AAPL,2024-04-19,177.5000,call,short,2.0000,3.07,-300
"""
    with pytest.warns(gr.GpuriskWarning, match="taken to count contracts of 100 units"):
        assert brief(gr.read_positions(saved(text))) == [CALL]


def test_a_tables_title_is_its_account(saved):
    book = gr.read_positions(saved(LAYOUTS["a table for each account"][0]))
    assert [each.tags["account"][:3] for each in book] == ["IRA", "Div", "Div"]


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("AAPL1 240621C00090000,,,1,10,1000", "is an adjusted contract.*Deliverable"),
        ("XYZ 06/21/2024 90 C,CALL XYZ ADJ $90 EXP 06/21/24,,1,10,1000", "is an adjusted"),
        ("VIX   240417C00020000,,,1,10,1000", "is an option on VIX"),
        ("VIXW 04/10/2024 20.00 C,,,1,10,1000", "is an option on VIXW"),
        ("/VXJ4,,,1,15,1000", "is a future on a volatility index"),
        ("CLM4,,Futures,1,80,1000", "is a future that is not known"),
        ("./ESM4 EW2J4 240412P5000,,,1,20,1000", "is an option on a future"),
        ("ES 21JUN24 5000 P,,,1,20,1000", "is an option on a future"),
        ("EW2J4 P5000,,,1,20,1000", "is an option on a future"),
        ("ZN 26APR24 110 C,,FOP,1,1,1000", "is an option on a future"),
        ("91282CJZ5,US TREASURY NOTE 4% 02/15/2034,,1000,100,1000", "is a bond"),
        ("T,AT&T INC 4.3% 02/15/2030,,1000,100,1000", "is a bond"),
        ("06051XAB1,EXAMPLE BANK CD 5.1% 09/20/24,,1000,100,1000", "is a certificate of deposit"),
        ("ACME.WS,,,500,2,1000", "is a warrant"),
        ("ACMEW,ACME INC WT EXP 01/15/27,,500,2,1000", "is a warrant"),
        ("MSFT,,CFD on stock,2,500,1000", "is a CFD"),
        ("BTC-USD,,,0.02,50000,1000", "is a crypto"),
        ("ETH,Ethereum,Cryptocurrency,0.25,4000,1000", "is a crypto"),
        ("ACME,,Participation,10,100,1000", "is of the unknown type"),
        ("AAPL2419D177.5,,,1,10,1000", "is no instrument that is known"),
        ("Managed Sleeve,,,,,1000", "has a value but no quantity"),
        ("ACME,,,1,10,1000", "is worth 100 times"),
        ("ACME,,Option,1,10,1000", "is an option, but not all its terms"),
        ("ACME 240419C00050000,,,10,10,1000", "is an option with a value that implies 10 units"),
        ("ACME 240308C00050000,,,1,10,1000", "ended on 2024-03-08"),
    ],
)
def test_unsupported_rows(saved, row, why):
    path = saved(HEAD + row)
    with pytest.raises(gr.InputError, match=f"(?s)row 4: '.*' {why}.*--skip-unsupported"):
        gr.read_positions(path)
    with pytest.warns(gr.GpuriskWarning, match=r"5\.56% of the gross value") as caught:
        book = gr.read_positions(path, skip_unsupported=True)
    assert brief(book) == [STOCK]
    assert book[0]._statement.warnings == tuple(str(each.message) for each in caught)


def test_a_bond_under_its_issuers_ticker_with_no_value(saved):
    with pytest.raises(gr.InputError, match="'T' is a bond"):
        gr.read_positions(saved("Symbol,Name,Qty,Cost\nT,AT&T INC 4.3% 02/15/2030,1000,990"))


def test_a_dollar_is_not_the_other_rows_currency(saved):
    book = gr.read_positions(saved("Symbol,Qty,Value\nSAP,1,€173.50\nAAPL,1,$170.00"))
    assert [each.currency for each in book] == ["EUR", "USD"]


def test_currencies_under_a_strange_name_and_as_holdings(saved):
    text = "Symbol,Qty,Price,Book Value Currency,Market Price Currency,Value\n"
    book = gr.read_positions(saved(text + "RY,10,135,CAD,CAD,1350\nAAPL,1,170,CAD,USD,170"))
    assert [each.currency for each in book] == ["CAD", "USD"]
    (cash,) = gr.read_positions(
        saved("Ticker,Name,Shares,Price,Value\nCAD,CANADIAN DOLLAR,10,0.73,7.3")
    )
    assert cash == gr.Cash(id="CAD", quantity=10, currency="CAD")


@pytest.mark.parametrize("written", ["60%", "60", "0.6"])
def test_an_implied_volatility_stands_in_for_a_quote(saved, written):
    text = f"Symbol,Qty,Mark,IV\nA240419P90,-1,,{written}\nA240419P80,1,0.5,{written}"
    assert [each.vol for each in gr.read_positions(saved(text))] == [0.6, None]


@pytest.mark.parametrize("extra", ["Market Value", "Cost"])
def test_a_column_of_values_does_not_turn_a_models_units_into_contracts(saved, extra):
    text = f"Ticker,C/P,Qty,Strike,Expiration,{{}},{extra}\nA,P,-100,100,2024-12-20,0.25,-590"
    with pytest.warns(gr.GpuriskWarning):
        (put,) = gr.read_positions(saved(text.format("IV")))
    assert (type(put), put.multiplier, put.vol) == (gr.European, 1, 0.25)
    with pytest.warns(gr.GpuriskWarning, match="contracts of 100 units, which nothing"):
        assert gr.read_positions(saved(text.format("Delta")))[0].multiplier == 100


def test_the_style_of_an_option_listed_abroad_is_doubted(saved):
    text = "Symbol,Qty,Price,Value,Currency\n{} 19APR24 860 C,-1,5.5,-550,EUR"
    assert type(gr.read_positions(saved(text.format("AEX")))[0]) is gr.European
    with pytest.warns(gr.GpuriskWarning, match="listed abroad"):
        gr.read_positions(saved(text.format("ASML")))


def test_a_sheet_of_transactions_is_no_second_book(workbook):
    trades = [["Action", "Symbol", "Quantity"], ["Sell", "MSFT", 5]]
    path = workbook(Trades=trades, Held=[["Symbol", "Qty", "Value"], ["AAPL", 100, 17000]])
    assert brief(gr.read_positions(path)) == [STOCK]


def test_a_future_that_is_left_out_counts_at_its_notional(saved):
    text = "Symbol,Qty,Mult,Price,Value\nAAPL,100,1,200,20000\n/CLM4,1,1000,80,0\n"
    with pytest.warns(gr.GpuriskWarning, match="80% of the gross value"):
        gr.read_positions(saved(text), skip_unsupported=True)


def test_a_deliverable_keeps_the_payoff_and_the_value(saved):
    text = "Symbol,Qty,Price,Value,Deliverable\nAAPL1 240621C00090000,-2,3,-600,150 AAPL + 300\n"
    (call,) = gr.read_positions(saved(text))
    assert (call.underlying, call.multiplier * call.mark) == ("AAPL", 300)
    assert call.multiplier * (70 - call.strike) == pytest.approx(150 * 70 + 300 - 100 * 90)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("MSFT,,,ten,400,4000", "row 4, column Qty: must be a number"),
        ("MSFT,,,,400,4000", "row 4, column Qty: is empty"),
        ("MSFT", "row 4, column Qty: is empty"),
        ("MSFT,MICROSOFT,Stock,#REF!,#REF!,#REF!", "row 4, column Qty: holds the spreadsheet"),
        ("MSFT|MICROSOFT|Stock|10|400|4000", "row 4, column Qty: is empty"),
        ("MSFT,,,1,000,400,400000", "row 4: has more cells"),
        (",,,10,400,4000", "row 4, column Symbol: is empty"),
        (",,,10,170,1700", "row 3: the rows below with no symbol add up to 10, not 100"),
        ("AAPL240419C00177500,,,200,3,600", "row 4, column Value: .*add a column Multiplier"),
        ("AAPL240419C00177500,AAPL 19APR24 175 C,,2,3,600", "row 4, .* both 177.5 and 175"),
        ("AAPL,APPLE INC,Stock,60,170,10200\nAAPL,APPLE INC,Stock,40,170,6800", "row 3: .*as lots"),
    ],
)
def test_errors_cannot_be_skipped(saved, rows, message):
    with pytest.raises(gr.InputError, match=message):
        gr.read_positions(saved(HEAD + rows), skip_unsupported=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Action,Symbol,Quantity,Price\n2024-03-01,Sell,AAPL,5,170", "lists transactions"),
        ("Symbol,Qty\n/ES,1", "is a future with no month"),
        ("Symbol,Qty\n912797ZZ3,10000", "is a bill with no maturity"),
        ("Symbol,Description,Market Value\nAAPL,APPLE INC,500", "has no column quantity"),
        ("As of 03/04/2024\nSymbol,Qty,Value\nAAPL,1,170", "row 1: .*--date-order"),
        ('Symbol,Qty,Value\nAAPL,"1,000",170', "row 2: 1,000 could be"),
        ("As of,Symbol,Qty,Value\n2024-03-14,A,1,9\n2024-03-15,A,1,8", "held on several dates"),
    ],
)
def test_files_that_cannot_be_read(saved, text, message):
    with pytest.raises(gr.InputError, match=message):
        gr.read_positions(saved(text))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("MSFT,,,10,400,4100", "row 4: MSFT does not add up: 10 x 1 x 400 is 4,000.00"),
        ("MSFT,,,-10,400,4000", "row 4: MSFT does not add up"),
        ("MSFT,,,10,400,-4000", "row 4: it was read as short"),
        ("AAPL,APPLE AG,Stock,10,120,1200", "row 4: AAPL is quoted at 120, but at 170 in row 3"),
        ("Total,,,,,21000", "row 4: the file's total is 21,000.00, but .* 17,000.00"),
        ("SPX   240315P05000000,,,1,0.05,5", "row 4: SPX options of 2024-03-15 settled"),
        ("\nSymbol,Held,Price,Value\nMSFT,10,400,4000", "row 6: this looks like a holding"),
    ],
)
def test_doubts(saved, rows, message):
    with pytest.warns(gr.GpuriskWarning, match=message):
        (warning,) = gr.read_positions(saved(HEAD + rows))[0]._statement.warnings
    assert "table.csv" in warning


def test_our_own_format_keeps_its_meaning(saved):
    text = "type,underlying,quantity,right,strike,expiry,last,id\n"
    (put,) = gr.read_positions(saved(text + "european,BRKB,2,put,90,2024-04-19,3,A240419P90"))
    assert (put.underlying, put.multiplier, put.price, put.mark) == ("BRKB", 1, 3, None)
    text = "Ticker,C/P,Style,Strike,Expiry,Qty,Mult,IV,Cost\nA,P,E,90,2024-04-19,2,100,0.2,1"
    with pytest.warns(gr.GpuriskWarning, match="not read: Cost"):
        assert gr.read_positions(saved(text))[0].vol == 0.2
    text = "Symbol,Call/Put,Strike,Expiration,Qty\nAAPL,Put,90,2024-04-19,2"
    with pytest.warns(gr.GpuriskWarning) as caught:
        assert brief(gr.read_positions(saved(text))) == [("European", "AAPL", 2, None)]
    assert "one unit and not a contract" in str(caught[-1].message)


@pytest.mark.parametrize("header", ["Symbol,Quantity", "underlying,quantity"])
def test_an_options_symbol_is_never_a_stock(saved, header):
    book = gr.read_positions(saved(f"{header}\nAAPL240419C00177500,-2"))
    assert brief(book) == [(*CALL[:3], None)]
