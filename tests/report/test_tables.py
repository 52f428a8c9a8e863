import dataclasses

import numpy as np
import pytest

from tests.report.cases import BOOK, LOSSES, MAKERS, NAMES, result_of


@pytest.mark.parametrize("name", MAKERS)
def test_the_summary_is_one_row_and_the_stages_add_up(name):
    result = result_of(name)
    tables = result.tables()
    (row,) = tables["summary"].to_dict("records")
    assert (row["seed"], row["payoffs_used"]) == (1, result.payoffs_used)
    assert row["warnings"] == " | ".join(result.warnings)
    assert all(np.isscalar(value) for value in row.values())
    if result.history:
        assert tables["stages"]["payoffs"].sum() == result.payoffs_used


def test_summaries_have_the_same_columns_with_or_without_an_interval():
    book, standard = (result_of(name).tables()["summary"] for name in ("book", "standard"))
    assert list(book) == list(standard)
    assert tuple(book.loc[0, ["interval_low", "interval_high"]]) == result_of("book").interval
    assert standard[["interval_low", "confidence"]].isna().all(axis=None)


def test_the_tail_and_contributions_of_a_book_of_stock():
    result = result_of("book")
    tail, shares = result.tables()["tail"], result.tables()["contributions"]
    assert list(tail.index) == [f"day {i}" for i in range(999, 989, -1)]
    np.testing.assert_allclose(tail["ACME"], 100 - LOSSES[:-11:-1])
    assert tail["loss"] @ tail["weight"] == pytest.approx(result.estimate)
    quantities = {held.id: held.quantity for held in BOOK}
    expected = {name: quantity / sum(quantities.values()) for name, quantity in quantities.items()}
    assert shares["share"].to_dict() == pytest.approx(expected)
    assert shares["contribution"].is_monotonic_decreasing


def test_a_scenario_column_may_be_called_loss():
    result = dataclasses.replace(result_of("book"), scenario_columns=("loss",))
    assert list(result.tables()["tail"]) == ["loss", "weight", "loss (input)"]


def test_changing_a_table_leaves_the_result_alone():
    result = result_of("book")
    before, tail = result.to_dict(), result.tables()["tail"]
    tail.iloc[0, :] = 0.0
    assert result.to_dict() == before


def test_breach_dates_add_up_to_the_estimate():
    result = result_of("breach")
    dates = result.tables()["first_breach"]
    assert list(dates.index) == [1, 2, 3, 4]
    assert dates["cumulative"].iloc[-1] == pytest.approx(result.estimate)


def test_survivors_and_prices_go_by_name():
    survivors = result_of("coherent").tables()["survivors"]
    assert [NAMES[row] for row in survivors["row"]] == list(survivors.index)
    values = result_of("price").tables()["position_values"]["value"]
    assert values.to_dict() == pytest.approx({held.id: 100 * held.quantity for held in BOOK})


def test_validation_pairs_each_output_with_its_design_point():
    tables = result_of("metamodel").tables()
    pairs = tables["validation"].join(tables["design_points"], on="point")
    truth = pairs["x0"] * pairs["output"].map({"y0": 1, "y1": 2, "y2": 0})
    assert (abs(pairs["mean"] - truth) <= 5 * pairs["standard_error"]).all()
    assert list(tables["outputs"]["status"]) == ["passed", "passed", "worthless"]
