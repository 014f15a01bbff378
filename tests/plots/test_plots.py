import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.patches import StepPatch
from matplotlib.text import Text

import hclimits as hcl

NAMES = ["$x^$", "<b>" + "long name " * 6, "_c"]


@pytest.fixture(scope="module")
def fitted():
    counts = [[30, 8, 2], [200, 250, 50], [41, 10, 9], [22, 20, 3], [35, 5, 5]]
    return hcl.fit(
        hcl.Counts(counts, NAMES, order=[5, 4, 3, 2, 1], current=[1, 1, 48]), draws=500, rng=1
    )


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label))


def test_limits_are_drawn_where_they_are_on_the_axes_given(fitted):
    limits, (_, ax) = fitted.limits(), pyplot.subplots()
    assert limits.plot(ax=ax) is ax
    assert [bar.get_x() for bar in ax.patches] == limits.lower.tolist()
    assert [bar.get_x() + bar.get_width() for bar in ax.patches] == limits.upper.tolist()
    assert 48 in line(ax, "Current group, outside").get_xdata()
    assert line(ax, "Historical").get_xdata()[3:6] == pytest.approx([20, 25, 5])


def test_the_control_chart_is_in_time_order_with_each_groups_own_limits(fitted):
    ax = fitted.plot_control_chart().axes[2]
    assert line(ax, "Historical").get_ydata() == pytest.approx([5 / 45, 3 / 45, 9 / 60, 0.1, 0.05])
    upper = next(each for each in ax.patches if isinstance(each, StepPatch)).get_data().values
    expected = [fitted.limits(size).upper.iloc[2] / size for size in (45, 45, 60, 500, 40, 50)]
    assert upper == pytest.approx(expected, abs=0.03)
    assert upper[-1] == expected[-1]
    with pytest.raises(hcl.InputError, match="needs 3"):
        fitted.plot_control_chart(ax=ax)


def sensitivity(fitted):
    return hcl.prior_sensitivity(fitted.history, priors=["half-cauchy", "diffuse-icc"], rng=1)


@pytest.mark.parametrize(
    "draw",
    [
        lambda fitted: fitted.limits(judge=NAMES[1:], alternative="upper").plot(),
        lambda fitted: fitted.limits(5000).plot([4000, 500, 500]),
        lambda fitted: hcl.compare(fitted.history, methods=["bootstrap-rank", "normal-mvn"]).plot(),
        lambda fitted: sensitivity(fitted).plot(),
        hcl.Posterior.plot_control_chart,
        hcl.Posterior.plot_predictive_check,
        lambda fitted: fitted.plot_prior_predictive(kind="interval"),
        hcl.Posterior.plot_trace,
        hcl.Posterior.plot_rank,
    ],
)
def test_names_stay_text(fitted, draw):
    figure = draw(fitted).figure
    figure.canvas.draw()  # would raise if the first name were read as mathematics
    assert any(r"\$x^\$" in each.get_text() for each in figure.findobj(Text))


@pytest.mark.parametrize("quantity", ["icc", "dispersion"])
def test_the_posterior_peaks_among_its_draws(fitted, quantity):
    heights, edges, _ = fitted.plot_prior_posterior(quantity).patches[0].get_data()
    low, high = np.quantile(fitted.icc if quantity == "icc" else fitted.dispersion(), (0.1, 0.9))
    assert low < edges[heights.argmin()] < high


def test_limits_for_another_size_are_drawn_without_the_current_group(fitted):
    for limits in (fitted.limits(44), hcl.control_limits(fitted.history, 44, method="normal-mvn")):
        labels = limits.plot().get_legend_handles_labels()[1]
        assert "Expected" in labels
        assert not any("Current" in label for label in labels)
