import dataclasses
import datetime

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.errors import FieldError

CALL = {"underlying": "A", "right": "call", "strike": 100, "maturity": 1}
PAIR = CALL | {"underlying": ["A", "B"]}
BARRIER = CALL | {"barrier": 90, "barrier_type": "down-out"}
NOTE = {"underlying": ["A", "B"], "maturity": 1, "fixings": 4, "barrier": 0.7, "coupon": 0.02}
CUSTOM = {"underlying": "A", "payoff": np.add, "inner_dim": 1, "price": 1}


@pytest.mark.parametrize(
    ("kind", "terms", "field", "value"),
    [
        (gr.European, CALL, "underlying", ""),
        (gr.European, CALL, "underlying", ["A", "B"]),
        (gr.European, CALL, "quantity", float("nan")),
        (gr.European, CALL, "quantity", "100"),
        (gr.European, CALL, "multiplier", 0),
        (gr.European, CALL, "rate", 5),
        (gr.European, CALL, "vol", 25),
        (gr.European, CALL, "mark", "2.31"),
        (gr.European, CALL, "currency", ""),
        (gr.European, CALL, "tags", ["index"]),
        (gr.Cash, {}, "underlying", "A"),
        (gr.Bond, {"maturity": 1}, "coupon", 0.04),
        (gr.European, CALL, "right", "c"),
        (gr.European, CALL, "strike", -1),
        (gr.European, CALL, "maturity", None),
        (gr.European, CALL, "maturity", 0),
        (gr.European, CALL, "maturity", 45355),
        (gr.Barrier, BARRIER, "barrier_type", "out"),
        (gr.Barrier, BARRIER, "knocked", "no"),
        (gr.Barrier, BARRIER, "fixings", 2.5),
        (gr.Barrier, BARRIER, "first_fixing", 0.5),
        (gr.Barrier, BARRIER | {"fixings": 4}, "first_fixing", 2),
        (gr.Asian, CALL, "average_so_far", 100),
        (gr.Asian, CALL, "past_fixings", 3),
        (gr.Asian, CALL | {"fixings": 4}, "elapsed", 0.5),
        (gr.Lookback, CALL, "extreme_so_far", 0),
        (gr.Basket, PAIR, "weights", [1]),
        (gr.Basket, PAIR, "vol", 0.2),
        (gr.Basket, PAIR, "underlying", [f"A{n}" for n in range(65)]),
        (gr.WorstOf, PAIR, "weights", [1, -1]),
        (gr.Autocallable, NOTE, "fixings", None),
        (gr.Autocallable, NOTE, "barrier", 70),
        (gr.Autocallable, NOTE, "initial_spots", [100]),
        (gr.Custom, CUSTOM, "price", None),
        (gr.Custom, CUSTOM, "payoff", "x + z"),
    ],
)
def test_one_bad_field_is_named(kind, terms, field, value):
    kind(**terms)
    with pytest.raises(FieldError) as error:
        kind(**terms | {field: value})
    assert error.value.field == field


def test_positions_are_immutable_values():
    terms = PAIR | {"maturity": None, "strike": -5}
    spread = gr.Basket(**terms, weights=np.array([1, -1]), expiry="2025-01-17", _origin="row 2")
    same = gr.Basket(**terms, weights=(1.0, -1.0), expiry=datetime.datetime(2025, 1, 17, 16))
    assert {spread} == {same}
    with pytest.raises(dataclasses.FrozenInstanceError):
        spread.strike = 0
