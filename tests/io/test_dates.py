import datetime

import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.io.tables.dates import readings


def history(*dates):
    return "Date;A\n" + "".join(f"{date};{price}\n" for price, date in enumerate(dates, 1))


def days(frame):
    return [str(day.date()) for day in frame.index]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-04",
        "2024/3/4",
        "20240304",
        "2024-03-04 23:30:00-05:00",
        "2024-03-04T00:00:00.000Z",
        "4 Mar 2024",
        "04-MAR-24",
        "04MAR2024",
        "4. März 2024",
        "Monday, March 4th, 2024",
        "Mar 04, 2024 4:00 PM",
        "2024年3月4日",
        45355,
        "45355.75",
        1709510400,
        "1709510400000",
        pd.Timestamp("2024-03-04 00:00", tz="Asia/Tokyo"),
    ],
)
def test_forms_with_one_meaning(cell):
    assert set(readings(cell).values()) == {datetime.date(2024, 3, 4)}


@pytest.mark.parametrize(
    "cell", ["2024-02-30", "Mar 2024", "0.5", 2024, "13/13/2024", True, "4 Foo 2024"]
)
def test_what_is_no_date(cell):
    assert not readings(cell)


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["03/04/2024", "13/04/2024"], "2024-04-03"),
        (["03/04/2024", "04/13/2024"], "2024-03-04"),
        (["3/4/24", "4/13/24"], "2024-03-04"),
        (["03.04.2024", "04.04.2024"], "2024-04-03"),
        (["03/03/2024", "04/04/2024"], "2024-03-03"),
    ],
)
def test_the_file_settles_the_order(saved, dates, first):
    assert days(gr.read_prices(saved(history(*dates))))[0] == first


def test_an_open_order_is_asked_about(saved):
    path = saved(history("03/04/2024", "03/05/2024"))
    with pytest.raises(gr.InputError, match="row 2, column Date") as error:
        gr.read_prices(path)
    assert 'date_order="day-first" (--date-order day-first) for 03 April 2024' in str(error.value)
    assert days(gr.read_prices(path, date_order="day-first")) == ["2024-04-03", "2024-05-03"]
    assert days(gr.read_prices(path, date_order="mdy")) == ["2024-03-04", "2024-03-05"]


def test_an_option_meant_for_another_file_does_not_override_this_one(saved):
    with pytest.warns(gr.GpuriskWarning, match="plainly has its dates month-first"):
        prices = gr.read_prices(saved(history("03/04/2024", "03/14/2024")), date_order="day-first")
    assert days(prices)[0] == "2024-03-04"


def test_both_orders_in_one_file(saved):
    with pytest.raises(gr.InputError, match=r"row 4, column Date: .* read day-first"):
        gr.read_prices(saved(history("13/04/2024", "14/04/2024", "04/15/2024")))


def test_a_leading_short_year_is_never_assumed(saved):
    path = saved(history(*pd.bdate_range("2024-01-22", periods=12).strftime("%y/%m/%d")))
    with pytest.raises(gr.InputError, match="--date-order year-first"):
        gr.read_prices(path)
    assert days(gr.read_prices(path, date_order="year-first"))[-1] == "2024-02-06"
    # One impossible day must not turn the whole file around.
    with pytest.raises(gr.InputError, match="row 3"):
        gr.read_prices(saved(history("28/02/24", "30/02/24")))


def test_dates_that_a_spreadsheet_half_converted(workbook):
    rows = [["Date", "A"], [datetime.date(2024, 12, 3), 1], ["13/03/2024", 2]]
    with pytest.raises(gr.InputError, match=r"row 3.*swapped"):
        gr.read_prices(workbook(Prices=rows))
