from typing import get_type_hints

import pytest

import gpurisk as gr
from gpurisk.report import outcomes
from tests.report.cases import MAKERS, result_of

KINDS = {
    gr.ShortfallResult: outcomes.Shortfall,
    gr.CoherentResult: outcomes.WorstLoss,
    gr.BreachResult: outcomes.Breach,
    gr.PriceResult: outcomes.Prices,
    gr.Metamodel: outcomes.Validation,
}


@pytest.mark.parametrize(("result", "protocol"), KINDS.items())
def test_a_result_has_the_fields_that_the_report_reads(result, protocol):
    assert get_type_hints(protocol).items() <= get_type_hints(result).items()


@pytest.mark.parametrize("name", MAKERS)
def test_a_result_is_of_one_kind(name):
    result = result_of(name)
    assert [kind for kind in KINDS.values() if isinstance(result, kind)] == [KINDS[type(result)]]
