"""Times to an event in the summary, the plots and the page."""

import numpy as np
import pytest
from matplotlib.text import Annotation
from scipy import stats
from small_studies import of_kind, run
from statsmodels.duration.survfunc import SurvfuncRight

from simtrial import InputError, plots
from simtrial.plots.consort import stages
from simtrial.results.text import comparison_tables

ENDINGS = ["outcome", "censored", "dropped_out"]
POPULATION = {
    "kind": "formula",
    "covariates": {"x": "normal"},
    "arms": {"usual": "0.1", "$new$": "0.05 * exp(x)", "third": "0.2"},
    "outcome": {"kind": "survival", "per": "week", "horizon": 20},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(
        out=tmp_path_factory.mktemp("survival"),
        population=POPULATION,
        policies={kind: {"kind": kind, "estimator": "glm"} for kind in ("everyone", "interval")},
        operations={"dropout": "50% / year", "follow_up": "30 weeks"},
        patients=150,
        replicates=5,
    )


def conventional(results):
    return results.trials[results.trials["policy"] == "everyone"]


@pytest.mark.parametrize("arm", ["", ":third"])
def test_hazard_ratios_are_averaged_on_the_log_scale_where_everyone_was_enrolled(results, arm):
    trials, (everyone, interval) = conventional(results), results.summary.to_dict("records")
    ratios = trials[f"hazard_ratio{arm}"]
    assert everyone[f"hazard_ratio{arm}"] == pytest.approx(stats.gmean(ratios))
    assert everyone[f"hazard_ratio{arm}_se"] == pytest.approx(stats.gmean(ratios) * stats.sem(np.log(ratios)))
    assert everyone[f"log_rank_rejects{arm}"] == (trials[f"log_rank{arm}"] > stats.chi2.ppf(0.95, 1)).mean()
    assert np.isnan([interval[f"hazard_ratio{arm}"], interval[f"log_rank_rejects{arm}"]]).all()


def test_tables_give_the_events_the_unit_and_only_the_hazards_that_exist(results):
    first, *_, effects, _, hazards = comparison_tables(results.summary, results.manifest["variants"][0])
    assert first.headings[1:5] == ["regret (weeks)", "enrolled", "screened", "events"]
    assert effects.title.endswith("in weeks of restricted mean time to 20 weeks")
    assert [row[:2] for row in hazards.rows] == [["everyone", "$new$"], ["everyone", "third"]]


def test_the_curves_are_kaplan_meiers(results):
    axes, log = plots.survival_curves(results).axes[0], results.log("everyone")
    at_risk = np.reshape([int(each.get_text()) for each in axes.findobj(Annotation)], (3, -1))
    for line, counts, arm in zip(axes.lines[:3], at_risk, POPULATION["arms"], strict=True):
        ends = log[log["event"].isin(ENDINGS) & (log["arm"] == arm)]
        theirs = SurvfuncRight(ends["outcome"], ends["event"] == "outcome")
        np.testing.assert_allclose(
            line.get_xydata()[1:-1].T, [theirs.surv_times, theirs.surv_prob], atol=1e-12
        )
        assert list(counts) == [(ends["outcome"] >= tick).sum() for tick in axes.get_xticks()]


def test_events_mount_until_nobody_is_at_risk(results):
    events, at_risk = (axes.lines[0].get_ydata() for axes in plots.events_over_time(results).axes)
    assert events[-1] == pytest.approx(conventional(results)["events"].mean())
    assert at_risk[0] == at_risk[-1] == at_risk.min() == 0 < at_risk.max()


def test_the_flow_counts_each_ending_once(results):
    (*_, (_, _, exits), (_, events, _)), log = stages(conventional(results)[:1]), results.log("everyone")
    assert [events, exits["censored"], exits["dropped out"]] == [len(of_kind(log, each)) for each in ENDINGS]


def test_the_page_draws_both_and_states_the_unit(results):
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert "<h3>Kaplan-Meier curves</h3>" in page
    assert "<h3>Events over calendar time</h3>" in page
    assert "The regret is in weeks of restricted mean time to 20 weeks." in page


def test_another_outcome_has_no_such_plots():
    results = run()
    for plot in (plots.survival_curves, plots.events_over_time):
        with pytest.raises(InputError, match="needs times to an event"):
            plot(results)
