"""The plots show what the stored tables and logs hold."""

import io
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats
from small_studies import EVERYONE, INTERVAL, at_site, of_kind, run

from simtrial import InputError, plots
from simtrial.plots.consort import stages
from simtrial.plots.performance import trade
from simtrial.plots.style import styles
from simtrial.results.advice import Option

BASE = "operations.consent=0.8, delta=0"


@pytest.fixture(scope="module")
def results():
    busy = at_site(screeners=1, screening_time=0.9, patience=3)
    return run(
        policies={"_all": EVERYONE, r"$\oops$": INTERVAL},
        replicates=3,
        checkpoints=[30],
        operations=busy | {"randomization_delay": 4, "dropout": 0.1, "eligibility": "x1 > -0.8"},
        costs={"patient": 10},
        grid={"operations.consent": [0.8, 1], "delta": [0, 0.1]},
    )


def own(table, policy=r"$\oops$"):
    return table[(table["variant"] == BASE) & (table["policy"] == policy)]


def logs(results):
    return [results.log(r"$\oops$", variant=BASE, replicate=n) for n in range(3)]


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_is_a_figure_in_which_names_stay_text(results, name):
    figure = getattr(plots, name)(results, **({} if name == "over_grid" else {"variant": BASE}))
    assert isinstance(figure, Figure)
    assert figure.canvas.manager is None
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    texts = {text.get_text() for text in figure.findobj(Text)}
    assert {"_all", r"\$\oops\$"} <= texts


def test_the_learning_curve_is_log_log_with_t_bands(results):
    (axes,) = plots.learning_curve(results, variant=BASE).axes
    regrets = own(results.curves).pivot(index="replicate", columns="patients", values="regret")
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    np.testing.assert_allclose(axes.lines[1].get_data(), [[30, 60], regrets.mean()])
    top = stats.ttest_1samp(regrets, 0).confidence_interval().high.max()
    assert axes.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(top)


def test_the_flow_agrees_with_the_logs(results):
    counted = stages(own(results.trials))
    for (_, count, _), event in zip(counted, ("arrived", "screened", "randomized", "outcome"), strict=True):
        assert count == pytest.approx(np.mean([len(of_kind(log, event)) for log in logs(results)]))
    for (_, count, exits), (_, remaining, _) in pairwise(counted):
        assert count - sum(exits.values()) == pytest.approx(remaining)
    closed_after_screening = [
        log["patient"][log["reason"] == "closed"].isin(of_kind(log, "screened")["patient"]).sum()
        for log in logs(results)
    ]
    assert counted[1][2]["enrollment closed"] == pytest.approx(np.mean(closed_after_screening))
    assert sum(closed_after_screening) > 0


def test_accrual_ends_at_each_policys_totals(results):
    randomized, screened = plots.accrual(results, variant=BASE).axes
    trials = own(results.trials)
    assert randomized.lines[1].get_xydata()[-1] == pytest.approx(
        [trials["enrollment_days"].max() / 30.4375, 60]
    )
    assert screened.lines[1].get_ydata()[-1] == pytest.approx(trials["screened"].mean())


def test_boundaries_show_each_patient_with_their_fate(results):
    turned_away, enrolled = plots.boundaries(results, variant=BASE).axes[1].lines
    log = logs(results)[0]
    x1 = of_kind(log, "arrived").set_index("patient")["x_x1"]
    assert sorted(enrolled.get_xdata()) == sorted(x1[of_kind(log, "randomized")["patient"]])
    assert sorted(turned_away.get_xdata()) == sorted(x1[log["patient"][log["reason"] == "policy"]])


def test_the_true_boundary_is_drawn_where_the_arms_tie():
    covariates = {"a": "uniform", "b": "uniform"}
    results = run(population={"kind": "formula", "covariates": covariates, "arms": {"c": "b", "t": "a / 2"}})
    (axes,) = plots.boundaries(results).axes
    true = next(each for each in axes.collections if not each.filled)
    a, b = true.get_paths()[0].vertices.T
    np.testing.assert_allclose(b, a / 2, atol=1 / 60)


def test_an_arm_given_to_all_is_named_in_the_middle_of_a_slice_with_few_rows():
    covariates = {"a": "uniform", "b": {"kind": "categorical", "levels": [*"wxyz"]}}
    results = run(population={"kind": "formula", "covariates": covariates, "arms": {"c": "0", "t": "9 + a"}})
    (axes,) = plots.boundaries(results).axes
    place = axes.transLimits.transform(axes.texts[0].get_position())
    assert tuple(place) == pytest.approx((0.5, 0.5), abs=0.15)


def test_selection_counts_only_the_policys_own_refusals(results):
    (axes,) = plots.selection(results, covariates=["x2"], variant=BASE).axes
    trials = own(results.trials).sum(numeric_only=True)
    assert set(axes.lines[0].get_ydata()) == {1}
    offered = 1 - trials["turned_away"] / (trials["screened"] - trials["ineligible"])
    assert axes.lines[1].get_ydata().mean() == pytest.approx(offered, abs=0.01)


def test_the_grid_averages_over_the_other_keys(results):
    regret, *_ = plots.over_grid(results, key="delta").axes
    means = results.trials[results.trials["policy"] == "_all"].groupby("delta")["regret"].mean()
    np.testing.assert_allclose(regret.lines[0].get_data(), [means.index, means])


def test_policies_keep_a_look_of_their_own(results):
    figures = [plot(results, variant=BASE) for plot in (plots.learning_curve, plots.accrual, plots.selection)]
    assert len({figure.axes[0].lines[1].get_color() for figure in [*figures, plots.over_grid(results)]}) == 1
    many = styles(run(policies={f"p{n}": EVERYONE for n in range(12)}, patients=4)).values()
    assert len({(look["color"], look["marker"]) for look in many}) == 12
    assert len({(look["marker"], look["linestyle"]) for look in many}) == 12


@pytest.mark.parametrize(
    ("plot", "keys", "message"),
    [
        (plots.accrual, {}, "name one of this run's variants"),
        (plots.learning_curve, {"against": "month", "variant": BASE}, "months"),
        (plots.selection, {"covariates": ["x3"], "variant": BASE}, "no covariate 'x3'"),
        (plots.over_grid, {"key": "consent"}, "operations.consent"),
    ],
)
def test_a_wrong_name_is_refused_with_its_cure(results, plot, keys, message):
    with pytest.raises(InputError, match=message):
        plot(results, **keys)


def test_a_design_that_is_only_late_is_not_said_to_need_more():
    late, small = Option("a", "", 80, 90, 30, 0, is_late=True), Option("b", "", 70, 75, 9, 0, is_enough=False)
    labels = [[text.get_text() for text in axes.texts] for axes in trade([late, small], {}).axes]
    assert labels == [["80", "over 70"], ["90", "over 75"], ["30.0 (late)", "over 9.0"]]
