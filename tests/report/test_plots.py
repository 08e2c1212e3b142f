import numpy as np
import pytest

import fishbayes as fb
from fishbayes import diagnostics, report


def lines(figure):
    return [line.get_xydata() for axes in figure.axes for line in axes.lines]


def texts(figure):
    return " ".join(axes.get_title("left").replace("\n", " ") for axes in figure.axes)


def assert_same(one, other):
    assert len(lines(one)) == len(lines(other)) > 0
    for first, second in zip(lines(one), lines(other), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("plot", "tables"),
    [
        ("plot_predictive", ["predictive_intervals"]),
        ("plot_residuals", ["residuals", "runs_tests"]),
        ("plot_prior_to_posterior", ["prior_to_posterior"]),
        ("plot_scale_by_source", ["scale_by_source"]),
    ],
)
def test_a_plot_of_a_fit_is_the_plot_of_its_tables(bayesian, plot, tables):
    draw = getattr(report, plot)
    assert_same(draw(bayesian), draw(*(getattr(diagnostics, name)(bayesian) for name in tables)))


def test_the_prior_predictive_is_drawn_on_request(bayesian):
    prior = diagnostics.predictive_intervals(bayesian, "prior")
    assert_same(report.plot_predictive(bayesian, group="prior"), report.plot_predictive(prior))


def test_a_projection_is_drawn_from_a_fit_itself_or_its_tables(classical, hostile):
    projection = fb.project(classical)
    drawn = report.plot_projection(projection)
    assert_same(drawn, report.plot_projection(classical))
    assert_same(drawn, report.plot_projection(fb.management.risk_tables(projection), hostile))
    assert "No fishing" in texts(drawn)
    assert len({axes.get_ylim() for axes in drawn.axes}) == 1


def test_refits_are_drawn_from_their_results(classical):
    peels = diagnostics.retrospective(classical, 1, workers=1)
    assert_same(
        report.plot_retrospective(peels), report.plot_retrospective(peels.estimates, peels.rho)
    )
    tests = diagnostics.self_test(classical, 2, workers=1)
    assert_same(report.plot_self_test(tests), report.plot_self_test(tests.replicates))
    fits = {"one": classical, "again": classical}
    assert_same(report.plot_comparison(fits), report.plot_comparison(diagnostics.compare(fits)))
    with pytest.raises(fb.InputError, match="both of its tables"):
        report.plot_retrospective(peels.estimates)


def test_a_hindcast_is_drawn_from_its_result(bayesian):
    found = diagnostics.hindcast(bayesian, 1, workers=1, draws=100, retries=0)
    tables = found.predictions, found.mase, diagnostics.residuals(bayesian)
    assert_same(report.plot_hindcast(found, observed=bayesian), report.plot_hindcast(*tables))
    assert "MASE" in texts(report.plot_hindcast(found))


def test_catch_is_drawn_as_recorded_under_the_stock_s_full_name(bayesian, table):
    figure = report.plot_catch_and_recruitment(bayesian)
    assert texts(figure) == "Georges Bank: catch Georges Bank: recruits"
    (bars,) = figure.axes[0].patches
    np.testing.assert_allclose(bars.get_data().values, table["catch"].dropna())


def test_arviz_draws_each_chain_of_the_recent_stock(bayesian, classical):
    trace, rank, energy = report.plot_chains(bayesian).axes
    recent = bayesian.posterior["abundance"].sel(year=[2001, 2002, 2003]).mean("year").squeeze()
    np.testing.assert_allclose([line.get_ydata() for line in trace.lines], recent)
    assert rank.has_data() and energy.has_data()
    with pytest.raises(fb.InputError, match="Bayesian fit"):
        report.plot_chains(classical)
