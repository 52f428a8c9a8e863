import dataclasses
import io

import matplotlib as mpl
import numpy as np
import pytest

import gpurisk as gr
from gpurisk.report.plots import plots
from tests.report.cases import NAMES, drawn, result_of, row_names

KINDS = {
    "book": ["losses", "tail", "contributions"],
    "standard": ["tail", "budget"],
    "screening": ["tail", "survivors", "budget"],
    "kriging": ["losses", "tail", "surface", "budget"],
    "coherent": ["worst", "survivors", "budget"],
    "breach": ["dates", "budget"],
    "price": ["values"],
    "metamodel": ["validation", "predictions", "budget"],
}


def widths(ax):
    return dict(zip(row_names(ax), ax.containers[0].datavalues, strict=True))


@pytest.mark.parametrize(("name", "kinds"), KINDS.items())
def test_an_unknown_kind_is_told_the_choices(name, kinds):
    with pytest.raises(gr.InputError, match="choose from " + ", ".join(map(repr, kinds))):
        result_of(name).plot("pie")


def test_without_axes_the_first_kind_goes_on_a_new_pyplot_figure():
    from matplotlib import pyplot

    before = len(pyplot.get_fignums())
    with pytest.raises(gr.InputError, match="one Matplotlib Axes"):
        result_of("book").plot(ax=[])
    ax = result_of("book").plot()
    assert ax.get_title("left") == "Loss distribution"
    assert len(pyplot.get_fignums()) == before + 1
    pyplot.close(ax.figure)


def test_the_histogram_is_the_loss_distribution_with_its_tail_marked():
    result = dataclasses.replace(result_of("book"), interval=(380.0, 395.0))
    ax = drawn(result)
    (bars,) = ax.containers
    assert sum(bars.datavalues) == pytest.approx(1)
    red = [bar for bar in bars if bar.get_facecolor() != bars[0].get_facecolor()]
    assert sum(bar.get_height() for bar in red) == pytest.approx(0.01)
    assert red[0].get_x() == pytest.approx(result.value_at_risk)
    assert [line.get_xdata()[0] for line in ax.lines] == [result.value_at_risk, result.estimate]
    band = ax.patches[-1].get_window_extent().transformed(ax.transData.inverted())
    assert band.intervalx == pytest.approx([380, 395])


def test_an_outlier_does_not_flatten_the_histogram_and_is_owned_up_to():
    result = result_of("book")
    losses = np.append(np.tile(result._losses, 10)[1:], 1e9)
    ax = drawn(dataclasses.replace(result, _losses=losses))
    assert max(ax.containers[0].datavalues) < 0.1
    assert "0.01% of scenarios are off the scale" in ax.get_xlabel()


@pytest.mark.parametrize("loss", [0.0, 5.0])
def test_a_constant_loss_has_one_bar(loss):
    fields = {"estimate": loss, "value_at_risk": loss, "interval": (loss, loss)}
    ax = drawn(dataclasses.replace(result_of("book"), _losses=np.full(100, loss), **fields))
    assert max(ax.containers[0].datavalues) == 1


@pytest.mark.parametrize(("name", "noisy"), [("standard", True), ("screening", False)])
def test_first_stage_means_are_never_shown_as_the_loss_distribution(name, noisy):
    result = result_of(name)
    with pytest.raises(gr.InputError, match="did not value every scenario"):
        result.plot("losses")
    ax = drawn(result)
    assert ax.get_title("left").startswith("The tail only")
    assert ("biased upward" in ax.get_xlabel()) == noisy
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), result.tail_losses)


def test_thousands_of_contributions_show_the_largest_and_the_sum_of_the_rest():
    shares = {f"p{i}": 1.0 for i in range(5000)} | {"big": 900.0, "hedge": -800.0}
    ax = drawn(dataclasses.replace(result_of("book"), contributions=shares), "contributions")
    shown = list(widths(ax).items())
    assert (len(shown), shown[0], shown[-1]) == (12, ("big", 900), ("hedge", -800))
    assert "4,990 more, netting to 4,990" in ax.get_xlabel()


def test_names_are_drawn_as_typed():
    ax = drawn(result_of("book"), "contributions")
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    for name in [*NAMES[1:7], r"\x1b[2J"]:
        assert f">{name}</text>" in svg.getvalue()
    assert max(map(len, row_names(ax))) < 25


@pytest.mark.filterwarnings("error")
def test_a_character_that_the_default_font_lacks_is_taken_from_another():
    # Matplotlib's own STIX font has this kana, so every machine has a font for it.
    result = dataclasses.replace(result_of("book"), contributions={"の": 1.0})
    ax = drawn(result, "contributions")
    ax.figure.draw_without_rendering()
    assert len(ax.get_yticklabels()[0].get_fontfamily()) == 2


def test_the_surface_is_shown_over_the_inputs_that_matter():
    result = result_of("kriging")
    ax = drawn(result, "surface")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x1 (2 main inputs of 4)", "x3")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), result._design_points[:, [1, 3]])
    (dots,) = ax.collections
    across, up = dots.get_offsets().T
    assert np.corrcoef(dots.get_array(), across**2 + up)[0, 1] > 0.99


def test_a_surface_over_one_varying_input_is_a_curve():
    surface = np.array([[7, 2, 4], [7, 1, 1], [7, 3, 9.0]])
    result = dataclasses.replace(
        result_of("kriging"), _surface=surface, _design_points=surface[:, :2]
    )
    assert drawn(result, "surface").lines[0].get_xydata().tolist() == [[1, 1], [2, 4], [3, 9]]


def test_survivors_fall_from_every_scenario_to_the_tail():
    counts = drawn(result_of("screening"), "survivors").lines[0].get_ydata()
    assert counts[0] == 1000
    assert 50 <= counts[-1] < 1000
    assert (np.diff(counts) <= 0).all()


def test_survivors_are_those_of_the_last_attempt():
    stages = [("screening", 90), ("screening", 9), ("attempt", 0)]
    stages += [("screening", 500), ("screening", 40), ("attempt", 0), ("contributions", 5)]
    history = tuple({"stage": stage, "scenarios": n, "payoffs_used": 0} for stage, n in stages)
    ax = drawn(dataclasses.replace(result_of("screening"), history=history), "survivors")
    assert list(ax.lines[0].get_ydata()) == [500, 40]


@pytest.mark.parametrize("name", [name for name in KINDS if "budget" in KINDS[name]])
def test_the_budget_plot_accounts_for_every_payoff(name):
    spent = widths(drawn(result_of(name), "budget"))
    assert sum(spent.values()) == result_of(name).payoffs_used
    assert "other" not in spent


def test_breach_dates_climb_to_the_estimate_and_its_interval():
    result = result_of("breach")
    ax = drawn(result)
    np.testing.assert_array_equal(ax.containers[0].datavalues, result.first_breach)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(result.estimate)
    assert tuple(ax.lines[-1].get_ydata()) == result.interval


def test_coherent_survivors_and_prices_are_bars_by_name():
    assert widths(drawn(result_of("price")))["=1+1"] == 800
    result = result_of("coherent")
    assert list(widths(drawn(result)).values()) == list(result.survivor_losses)


def test_validation_shows_each_tested_point_and_survives_infinite_bounds():
    model = result_of("metamodel")
    ax = drawn(model)
    assert row_names(ax)[-1] == "y2"  # worthless, so it has no dots
    assert [len(dots.get_offsets()) for dots in ax.collections] == [model.interior.sum()] * 2
    assert ax.collections[0].get_offsets()[:, 0].max() == model.largest_error
    ax = drawn(dataclasses.replace(model, loo_errors=np.full_like(model.loo_errors, np.inf)))
    assert model.rtol < ax.collections[0].get_offsets()[:, 0].min() < ax.get_xlim()[1]


def test_the_docstring_names_every_kind():
    for kind in {kind for name in KINDS for kind in plots(result_of(name))}:
        assert f'"{kind}"' in gr.Result.plot.__doc__
