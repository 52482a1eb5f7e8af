import csv
import io

import pandas as pd
import pytest
from scipy import stats
from small_studies import EVERYONE, INTERVAL, run

from simtrial.results.text import spreadsheet_text, with_error


def test_means_errors_and_paired_differences_agree_with_scipy():
    results = run(policies={"all": EVERYONE, "active": INTERVAL}, replicates=12)
    regret = results.trials.pivot(index="replicate", columns="policy", values="regret")
    row = results.summary.set_index("policy").loc["active"]
    assert (row["regret"], row["regret_se"]) == pytest.approx(
        (regret["active"].mean(), stats.sem(regret["active"]))
    )
    paired = stats.ttest_rel(regret["active"], regret["all"])
    assert row["regret_difference"] / row["regret_difference_se"] == pytest.approx(paired.statistic)


def test_credit_against_another_estimator_is_flagged():
    notes = run(policies={"all": EVERYONE | {"estimator": "kernel"}, "active": INTERVAL}).notes
    assert any("differ in their estimator" in note for note in notes)


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (0.012345, 0.00111, "0.0123 ± 0.0011"),
        (1830.4, 18.2, "1,830 ± 18"),
        (450, 0, "450"),
        (float("nan"), 1, ""),
    ],
)
def test_figures_are_rounded_to_their_error(mean, error, text):
    assert with_error(mean, error) == text


def test_names_stay_text_in_a_spreadsheet_a_terminal_and_a_notebook():
    name = '=HYPERLINK("x")<b>\x1b[2J'
    results = run(policies={name: EVERYONE})
    (row,) = csv.DictReader(io.StringIO(spreadsheet_text(results.summary)))
    assert row["policy"] == f"'{name}"
    assert "\x1b" not in repr(results)
    assert "&lt;b&gt;" in results._repr_html_()
    assert spreadsheet_text(pd.DataFrame({"n": [-1.5]})) == "n\n-1.5\n"


def test_the_animation_export_takes_each_patient_from_arrival_to_departure():
    results = run(INTERVAL, operations={"outcome_delay": 9, "sites": [{"screeners": 1, "screening_time": 1}]})
    paths = results.vidigi("p").groupby("entity_id")
    assert paths.ngroups == results.trials["arrived"][0]
    assert set(paths["event"].first()) == {"arrival"}
    assert set(paths["event"].last()) == {"depart"}
    assert paths["time"].is_monotonic_increasing.all()


def test_a_policy_that_never_left_its_run_in_is_flagged():
    assert "turned nobody away in 1 of 1" in " ".join(run(INTERVAL, operations={"outcome_delay": 999}).notes)
