"""The trial advised, on stored results whose curves are set by the test."""

import copy
import shutil

import numpy as np
import pytest
from small_studies import EVERYONE, INTERVAL, run

import simtrial
from simtrial.planning.matching import Comparison
from simtrial.plots.view import View
from simtrial.report.advising.choice import advice_on, advised, over_grid
from simtrial.report.advising.contenders import Contender
from simtrial.report.trees import trees
from simtrial.results.advice import Advice, Option, write_advice

SIZES = np.array([20, 40, 80])
POLICIES = {"old": EVERYONE, "new": INTERVAL, "usual": EVERYONE | {"estimator": "glm"}}


@pytest.fixture(scope="module")
def stored():
    return run(policies=POLICIES, replicates=5, patients=80, checkpoints=[20, 40])


@pytest.fixture
def results_with(stored):
    """Regret falls as 1 / patients, so a policy with half of it needs half the patients. `new` screens 3."""

    def make(new=0.5, usual=1.5, screening=100, patient=1000, checkpoints=SIZES, replicates=5, noise=0.0):
        results = simtrial.Results(stored.folder, copy.deepcopy(stored.manifest))
        curves = results.curves.query("patients in @checkpoints and replicate < @replicates")
        is_new = curves["policy"] == "new"
        size, screened = curves["patients"], curves["patients"] * np.where(is_new, 3, 1)
        luck = 1 + noise * is_new * (curves["replicate"] - 2)
        results.curves = curves = curves.assign(
            enrolled=size,
            screened=screened,
            days=screened * 30.4375 / 10,
            cost=patient * size + screening * screened,
            regret=curves["policy"].map({"old": 1, "new": new, "usual": usual}) * luck * 8 / size,
        )
        last = curves[size == 80]
        results.trials = results.trials.query("replicate < @replicates").assign(
            **{name: last[name].to_numpy() for name in ("enrolled", "screened", "days", "cost", "regret")},
            turned_away=(last["screened"] - 80).to_numpy(),
        )
        study = results.manifest["variants"][0]["study"]
        study["checkpoints"], study["costs"]["screening"] = list(checkpoints), screening
        return results

    return make


def text_of(advice):
    return " ".join(str(advice).split())


def test_an_active_trial_is_advised_with_its_size_its_credit_and_what_would_undo_it(results_with):
    advice = advice_on(results_with())
    assert advice.headline == (
        "Run the active trial “new”: about 40 patients, 120 screenings and 12.0 months, at a cost of 52,000."
    )
    text = text_of(advice)
    assert "36,000 against “old” (everyone enrolled, the same estimator)" in text
    assert "against “usual” (everyone enrolled, the usual regression)" in text
    # 40 patients saved pay for 40 more screenings.
    assert "“old” costs less if a screening costs over about 1,000" in text
    assert "A deadline. “old” takes 8.0 months in place of 12.0." in text
    assert [each.is_enough for each in advice.options] == [True, True, False]


@pytest.mark.parametrize(
    ("noise", "opening"), [(0, "To randomize the fewest"), (0.4, "Run the conventional")]
)
def test_a_design_kept_for_its_simplicity_is_not_said_to_take_the_fewest(results_with, noise, opening):
    # Either way “new” is estimated to need 72 patients in place of 80.
    advice = advice_on(results_with(new=0.9, screening=0, patient=0, noise=noise))
    assert advice.headline.startswith(opening)


@pytest.mark.parametrize(
    ("keys", "policy", "expected"),
    [
        ({"screening": 2000}, "old", "“new” costs less if a screening costs under about 1,000"),
        ({"screening": 2000}, "old", "Run the conventional trial “old”: 80 patients"),
        ({"screening": 2000}, "old", "the active trial “new” would take about 40 patients, 120 screenings"),
        ({"usual": 0.5}, "usual", "Run the conventional trial “usual”: about 40 patients"),
        ({"new": 0.8, "noise": 0.3}, "old", "it cannot yet be told apart from “new”"),
        ({"new": 2}, "old", "No other design was seen to learn as good a rule"),
        ({"new": 0.1}, "new", "add earlier ones"),
        (
            {"screening": 0, "patient": 0},
            "new",
            "over about 100% (95% interval 100% to 100%) of what a patient",
        ),
        ({"replicates": 4}, None, "cannot choose between the designs: that needs 5 replicates"),
        ({"checkpoints": [80]}, None, "But “new” learns a better rule (regret 0.0500 against 0.100)"),
        ({"checkpoints": [80], "new": 2}, "old", "Run the conventional trial “old”"),
        ({"checkpoints": [80], "screening": 0, "patient": 0}, "new", "If screening and time are no object"),
    ],
)
def test_each_situation_has_its_advice(results_with, keys, policy, expected):
    advice = advice_on(results_with(**keys))
    assert getattr(advised(advice), "policy", None) == policy
    assert expected in text_of(advice)


def test_a_gain_is_not_credited_to_the_design_without_the_same_estimator(results_with):
    results = results_with()
    results.manifest["variants"][0]["study"]["policies"]["new"]["estimator"] = {"kind": "gp"}
    assert "may be due to the analysis" in text_of(advice_on(results))


def test_stored_advice_takes_the_place_of_the_runs_own(stored, tmp_path):
    results = simtrial.load(shutil.copytree(stored.folder, tmp_path / "copy"))
    advice = Advice("Run <this>.", options=[Option("elsewhere", "", 9, 9, 9, 0, is_advised=True)])
    write_advice(results.folder, advice)
    assert advice_on(results).headline == advice.headline
    assert advised(advice_on(results)) == advice.options[0]


def test_a_grid_says_where_the_choice_turns(results_with):
    advice = over_grid([({"price": n}, advice_on(results_with(screening=n))) for n in (50, 100, 2000)])
    assert advice.headline == "The choice depends on price. Of 3 variants, it is “new” in 2 and “old” in 1."


def test_a_grid_of_one_design_is_not_said_to_lack_prices():
    alone = Advice("The study has one design. It takes 80 patients, at a cost of 8,000.")
    assert "no prices" not in text_of(over_grid([({"delta": n}, alone) for n in (0, 1)]))


def test_a_design_that_saves_nothing_is_seldom_said_to():
    rng, claims = np.random.default_rng(0), 0
    efforts = np.broadcast_to(np.array([20.0, 40, 80])[:, None], (20, 3, 4))

    def curves(scale, price):
        regret = scale * rng.exponential(size=(20, 1)) * rng.gamma(4, 1 / 4, (20, 3)) / SIZES
        return np.dstack([efforts * [1, 1, 1, price], regret])

    for _ in range(200):
        old, new = curves(1, 1), curves(0.5, 2)
        rival = Contender.of("old", Comparison(old, old, "lower"), is_reference=True)
        claims += Contender.of("new", Comparison(new, old, "lower"), is_reference=False).beats("cost", rival)
    assert claims <= 10


@pytest.mark.parametrize(
    ("stake", "expected"),
    [(0.4, "captures 75% of all"), (0.05, "does worse than giving everyone"), (0, "nothing to gain")],
)
def test_regret_has_a_scale(results_with, stake, expected):
    results = results_with(new=2)
    results.trials = results.trials.assign(right_arm=0.9, regret_single_arm=stake)
    text = text_of(advice_on(results))
    assert "gives 90% of future patients their best arm" in text
    assert expected in text


def test_the_tree_is_that_of_the_first_trials_rule(stored):
    drawn, tree = next(trees(View.of(stored, None))), stored.rule("old").tree
    leaves = [(leaf["first"], leaf["arm"]) for _, own in drawn.branches for leaf in own]
    assert leaves == [(leaf.conditions[0], leaf.arm) for leaf in tree.leaves]
    assert f"{tree.agreement:.1%} of patients" in drawn.loss
