"""The trial advised, on stored results whose curves are set by the test."""

import copy
import shutil

import numpy as np
import pytest
from scipy import stats
from small_studies import EVERYONE, INTERVAL, run

import simtrial
from simtrial.planning.choice import Criterion
from simtrial.planning.from_run import MatchedDesign, choose_from_run
from simtrial.planning.matching import PairedComparison
from simtrial.plots.view import View
from simtrial.report.advising.choice import advice_on, advised, over_grid
from simtrial.report.page import trees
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


def choice_on(results):
    return choose_from_run(View.of(results, None))


def test_an_active_trial_is_chosen_with_its_size_its_savings_and_what_would_undo_it(results_with):
    choice = choice_on(results_with())
    old, new, usual = choice.designs
    assert (choice.best, choice.objective, list(choice.beaten)) == (new, "cost", [old, usual])
    assert [new[effort] for effort in ("patients", "screened", "months", "cost")] == pytest.approx(
        [40, 120, 12, 52_000]
    )
    assert new.saving("cost", old).estimate == pytest.approx(36_000)
    # 40 patients saved pay for 40 more screenings.
    assert (choice.break_even.rival, choice.break_even.price.estimate) == (old, pytest.approx(1000))
    assert choice.alternatives == {"months": old}
    assert [each.is_enough for each in choice.options] == [True, True, False]
    text = text_of(advice_on(results_with()))
    assert all(figure in text for figure in ("40", "120", "12.0", "52,000", "36,000", "1,000", "8.0"))


FREE = {"screening": 0, "patient": 0}


@pytest.mark.parametrize(
    ("keys", "best", "tied", "break_even"),
    [
        ({"screening": 2000}, "old", [], 1000),
        ({"usual": 0.5}, "usual", [], None),
        ({"new": 0.8, "noise": 0.3}, "old", ["new"], None),
        ({"new": 2}, "old", [], None),
        # It matches by the first checkpoint, so a screening's price is only bounded.
        ({"new": 0.1}, "new", [], None),
        # With no prices, a screening is priced in patients.
        (FREE, "new", [], 1),
        # Either way “new” is estimated to need 72 patients in place of 80.
        (FREE | {"new": 0.9}, "new", [], 8 / 136),
        (FREE | {"new": 0.9, "noise": 0.4}, "old", ["new"], None),
    ],
)
def test_the_simplest_design_that_none_undercuts_is_chosen(results_with, keys, best, tied, break_even):
    results = results_with(**keys)
    choice, advice = choice_on(results), advice_on(results)
    assert choice.criterion is Criterion.MATCHED_RULE
    assert (choice.best.name, [each.name for each in choice.tied]) == (best, tied)
    assert (advised(advice).policy, advice.is_close) == (best, bool(tied))
    assert f"“{best}”" in advice.headline
    if break_even:
        assert choice.break_even.price.estimate == pytest.approx(break_even)


@pytest.mark.parametrize(
    ("keys", "best", "alternatives"),
    [({}, None, {"regret": "new"}), ({"new": 2}, "old", {}), (FREE, "new", {"days": "old"})],
)
def test_with_one_checkpoint_a_design_must_lose_on_no_figure(results_with, keys, best, alternatives):
    results = results_with(checkpoints=[80], **keys)
    choice = choice_on(results)
    assert choice.criterion is Criterion.AS_PLANNED
    assert getattr(choice.best, "name", None) == getattr(advised(advice_on(results)), "policy", None) == best
    assert {figure: each.name for figure, each in choice.alternatives.items()} == alternatives


@pytest.mark.parametrize(("analysis", "best"), [({"adjust": "none"}, "looking"), (None, None)])
def test_without_rules_designs_are_weighed_on_power_if_their_tests_are_alike(analysis, best):
    # An effect of 5 SD stops every monitored trial at its first look, and every design shows it.
    population = {"kind": "formula", "covariates": {"x": "normal"}, "arms": {"control": "0", "drug": "5"}}
    looking = EVERYONE | {"monitor": {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}}
    policies = {"fixed": EVERYONE, "looking": looking, "active": {"kind": "frugal", "estimator": "linear"}}
    choice = choice_on(
        run(population=population, policies=policies, replicates=5, rule=False, analysis=analysis)
    )
    assert (choice.best and choice.best.name) == best


def test_four_replicates_choose_nothing(results_with):
    choice = choice_on(results_with(replicates=4))
    assert (choice.best, choice.figures, len(choice.designs)) == (None, [], 3)
    assert advised(advice_on(results_with(replicates=4))) is None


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
    chosen = {each.variant: each.policy for each in advice.options if each.is_advised}
    assert chosen == {"50": "new", "100": "new", "2000": "old"}
    assert "price" in advice.headline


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
        rival = MatchedDesign.of("old", PairedComparison(old, old, "lower"), is_reference=True)
        claims += MatchedDesign.of("new", PairedComparison(new, old, "lower"), is_reference=False).beats(
            "cost", rival
        )
    # At the nominal rate of 2.5%, the chance of a false alarm is under 1 in 1,000.
    assert claims <= stats.binom.ppf(0.999, 200, 0.025)


@pytest.mark.parametrize(
    ("single_arm", "expected"),
    [(0.4, "captures 75% of all"), (0.05, "does worse than giving everyone"), (0, "nothing to gain")],
)
def test_regret_has_a_scale(results_with, single_arm, expected):
    results = results_with(new=2)
    results.trials = results.trials.assign(right_arm=0.9, regret_single_arm=single_arm)
    text = text_of(advice_on(results))
    assert "gives 90% of future patients their best arm" in text
    assert expected in text


def test_the_tree_is_that_of_the_first_trials_rule(stored):
    drawn, tree = next(trees(View.of(stored, None))), stored.rule("old").tree
    leaves = [(leaf["first"], leaf["arm"]) for _, own in drawn.branches for leaf in own]
    assert leaves == [(leaf.conditions[0], leaf.arm) for leaf in tree.leaves]
    assert f"{tree.agreement:.1%} of patients" in drawn.loss
