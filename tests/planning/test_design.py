"""The search runs on trials drawn from exact curves, so that the right answer is known and it is quick.

The draws are stratified, so every share of trials is within one trial of its true value on any seed.
"""

import json
import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import binom, norm
from small_studies import EVERYONE, INTERVAL, study

import simtrial
from simtrial import InputError
from simtrial.planning import sizing
from simtrial.planning.candidates import candidates_in
from simtrial.planning.choosing import Objective, choose, rows_of
from simtrial.planning.confirming import CONFIRMING_IF_PINNED
from simtrial.planning.framing import framed
from simtrial.planning.goals import Demands, Goal
from simtrial.planning.search import closures
from simtrial.planning.variant import VariantResults
from simtrial.report.advising.sentences import word_choice
from simtrial.running import series
from simtrial.study.definition import plans_of

Z, Z_POWER = norm.ppf([0.975, 0.8])
SLOPE = {"kind": "formula", "covariates": {"x": "uniform"}, "arms": {"control": "0", "new": "x"}}


class Drawn:
    """In place of the engine. `needs` has each policy's size for a power of 80%, with an SD of 1."""

    def __init__(self, needs, screenings=None, days=lambda size, sites: size / sites):
        self.needs, self.screenings, self.days, self.runs = needs, screenings or {}, days, []

    def __call__(self, chosen):
        self.runs.append(chosen)
        return SimpleNamespace(
            trials=pd.concat(self.trials(plan, chosen.replicates) for plan in plans_of(chosen))
        )

    def power(self, policy, size, sd=1):
        return norm.cdf((Z + Z_POWER) * math.sqrt(size / self.needs[policy]) / sd - Z)

    def trials(self, plan, count):
        (policy,), terms = plan.study.policies, plan.study
        rng, each = np.random.default_rng([terms.seed, *policy.encode()]), self.screenings.get(policy, 1)
        size = min(terms.patients, (terms.operations.max_screened or math.inf) / each)

        def uniform():
            return rng.permutation((np.arange(count) + rng.random()) / count)

        columns = {
            "rejected:new": uniform() < self.power(policy, size, terms.population.outcome.sd),
            "regret_single_arm": 0.3,
            "right_arm": 0.9 - 0.1 * terms.population.outcome.sd,
            "regret": -np.log(uniform()) * 10 / size,
            "days": self.days(size * each, terms.operations.sites[0].count) * (1 + 0.03 * ndtri(uniform())),
            "cost": size * (terms.costs.screening * each + terms.costs.patient),
            "stop_reason": "patients" if size == terms.patients else "max_screened",
        }
        efforts = {"enrolled": size, "screened": size * each, "turned_away": size * (each - 1)}
        plain = {"variant": plan.variant, "looks": 1, "missed_look": False, "effect_note": None}
        return pd.DataFrame(plain | columns | efforts)

    def seen(self, policy):
        return [
            (plan.study.seed, run.replicates)
            for run in self.runs
            for plan in plans_of(run)
            if policy in plan.study.policies
        ]


def designed(run, demands=None, minimize="patients", **keys):
    policies = {name: INTERVAL if name in run.screenings else EVERYONE for name in run.needs}
    chosen = study(**{"population": SLOPE, "patients": 1500, "replicates": 200, "policies": policies} | keys)
    goals = Demands(**demands or {"power": 0.8})
    choice = choose(framed(chosen, goals)[0], goals, Objective(minimize), run)
    # Whatever the words, they must give the size and the policy of the design that the choice names.
    opening = " ".join(str(word_choice(choice)).split())
    assert f"{choice.nearest.patients:,}" in opening
    assert f"“{choice.nearest.option.policy}”" in opening
    return rows_of(choice, chosen.assumptions), choice


def test_the_best_design_is_found_and_its_figures_come_from_seeds_of_their_own():
    run = Drawn({"slow": 600, "best": 300, "hopeless": 9000})
    (slow, best, hopeless), choice = designed(run)
    assert [row["recommended"] for row in (slow, best, hopeless)] == [False, True, False]
    assert 0.79 < run.power("best", best["patients"]) < 0.85
    assert best["power"] == pytest.approx(run.power("best", best["patients"]), abs=3 * best["power_se"])
    assert best["patients_lower"] <= 300 <= best["patients_upper"]
    assert (slow["feasible"], slow["tied"], hopeless["obstacle"]) == (True, False, "power")
    seeds, counts = zip(*run.seen("best"), strict=True)
    assert len(set(seeds)) == len(seeds)
    assert counts[-1] == best["replicates"] > slow["replicates"] > hopeless["replicates"]
    assert choice.best.sort == "conventional"


def test_a_size_far_above_its_own_limits_is_told_as_an_excess():
    (row,), choice = designed(Drawn({"p": 300}), replicates=8)
    least = choice.best.pooled.size(0.5)
    assert row["patients_lower"] <= 300 <= row["patients_upper"] < row["patients"]
    assert f"{row['patients'] / least - 1:.0%} more" in " ".join(word_choice(choice).reasons)


def test_equal_designs_cannot_be_told_apart():
    rows, choice = designed(Drawn({"one": 300, "other": 300}))
    assert sorted((row["recommended"], row["tied"]) for row in rows) == [(False, True), (True, False)]
    assert (len(choice.tied), choice.beaten) == (1, {})


def test_the_price_of_a_screening_decides_between_designs():
    # 400·(s + 1000) = 200·(5s + 1000) where s = 333.
    run = Drawn({"all": 400, "active": 200}, screenings={"active": 5})
    (_, active), choice = designed(run, minimize="cost", costs={"screening": 50, "patient": 1000})
    assert active["recommended"]
    assert choice.break_even.price.estimate == pytest.approx(333, rel=0.3)
    assert choice.best.sort == "active"
    assert choice.alternatives["days"].option.policy == "all"


def test_one_size_meets_the_goals_under_every_assumption():
    # Regret is within 0.1 with chance 0.8 from 161 patients, so the power under more noise sets the size.
    population = SLOPE | {"outcome": {"kind": "normal", "sd": 1}}
    assumptions = {"population.outcome.sd": [1, 1.5]}
    goals = {"power": 0.8, "epsilon": 0.1}
    (row,), choice = designed(Drawn({"p": 200}), goals, population=population, assumptions=assumptions)
    assert row["patients"] == pytest.approx(450 * 1.04, rel=0.1)
    assert row["power"] == row["assumptions"][1]["power"] < row["assumptions"][0]["power"]
    assert choice.best.easier_assumption == ("power", "population.outcome.sd=1")
    assert "75.0" in str(word_choice(choice))  # The share given their best arm, under more noise.


def test_a_deadline_picks_the_sites_or_is_named_as_the_obstacle():
    grid = {"operations.sites.0.count": [1, 2]}
    (one, two), _ = designed(Drawn({"p": 400}), {"power": 0.8, "within": 300}, grid=grid)
    assert (one["obstacle"], two["recommended"]) == ("within", True)
    (row,), choice = designed(Drawn({"p": 400}), {"power": 0.8, "within": 300})
    assert not row["recommended"]
    assert (choice.best, choice.nearest.missed, choice.nearest.doubt) == (None, ["on_time"], None)


def test_the_printed_table_names_faults_plainly_and_shows_only_the_goals_that_were_set():
    # Regret is within 0.1 in 80% of trials from 161 patients on. Four screenings each take 644 days.
    goals = {"epsilon": 0.1, "within": 300}
    _, choice = designed(Drawn({"choosy": 400, "plain": 400}, {"choosy": 4}), goals)
    _, headings, (plain, choosy) = word_choice(choice).table
    assert headings[4:] == ["months", "regret low enough", "ends in time"]
    assert "recommended" in plain
    assert "too slow" in choosy


@pytest.mark.parametrize("epsilon", [0.2, 0.4])
def test_a_goal_that_one_arm_for_all_would_meet_is_said_to_be_loose(epsilon):
    _, choice = designed(Drawn({"plain": 400}), {"epsilon": epsilon})
    assert choice.best.assured("regret_single_arm") == 0.3
    assert choice.best.needs_no_rule == (epsilon > 0.3)


def test_a_choice_that_ignores_screening_names_the_quicker_design():
    _, choice = designed(Drawn({"plain": 800, "choosy": 400}, {"choosy": 4}))
    assert (choice.objective, choice.best.option.policy) == ("patients", "choosy")
    assert choice.alternatives["days"].option.policy == "plain"


def test_a_near_miss_of_one_goal_leaves_no_doubt_where_another_is_far_off():
    _, choice = designed(Drawn({"p": 410}), {"power": 0.8, "within": 100}, patients=400, replicates=20)
    assert sorted(choice.nearest.missed) == ["on_time", "power"]
    assert choice.nearest.doubt is None


def test_the_margin_on_a_size_gives_way_to_the_deadline():
    run = Drawn({"p": 400})
    (free,), _ = designed(run, replicates=8)
    (row,), _ = designed(run, {"power": 0.8, "within": free["patients"]}, replicates=8)
    assert row["feasible"]
    assert row["patients"] < free["patients"]


def test_a_trial_that_waits_for_events_is_enlarged_to_meet_its_deadline():
    run = Drawn({"p": 200}, days=lambda size, _: 300 + 100_000 / size)
    (row,), _ = designed(run, {"power": 0.8, "within": 500})
    # 80% of trials end within 1.025 times the mean.
    assert row["patients"] == pytest.approx(100_000 / (500 / 1.025 - 300), rel=0.1)


def test_a_limit_that_keeps_trials_too_small_is_named():
    (row,), choice = designed(Drawn({"p": 400}), operations={"max_screened": 200})
    assert (row["feasible"], row["enrolled"]) == (False, 200)
    assert choice.nearest.bottleneck == "closure"
    assert closures(choice.nearest.trials) == {"max_screened": 1}


@pytest.mark.parametrize("reason", ["exhausted", "policy"])
def test_more_places_are_no_cure_for_trials_that_do_not_fill(reason):
    class Unfilled(Drawn):
        def trials(self, plan, count):
            return super().trials(plan, count).assign(stop_reason=reason)

    _, choice = designed(Unfilled({"p": 9000}), replicates=8)
    assert choice.nearest.bottleneck == "closure"
    assert closures(choice.nearest.trials) == {reason: 1}


class Misleading(Drawn):
    """The search meets one need, and each confirmation the next."""

    def __init__(self, searched, *confirmed):
        super().__init__({"p": searched})
        self.confirmed = list(confirmed)

    def __call__(self, chosen):
        if chosen.keep_events:
            self.needs["p"] = self.confirmed.pop(0)
        return super().__call__(chosen)


def test_a_size_that_fails_its_confirmation_is_enlarged():
    (row,), choice = designed(Misleading(300, 360, 360, 360))
    assert row["patients"] > 335
    assert row["power"] >= 0.8
    assert choice.best.failed_sizes[0] < row["patients"]


def test_a_failed_confirmation_counts_toward_the_limits_of_the_size():
    # Three equal lots of trials, two of which need 300 patients and one 450.
    (row,), _ = designed(Misleading(300, 450, 300))
    assert 300 < row["patients_lower"] < row["patients_upper"] < 450


def test_a_lucky_confirmation_is_not_said_to_fall_short():
    (row,), choice = designed(Misleading(450, 280), patients=300)
    assert (row["feasible"], row["power"] > 0.8) == (False, True)
    assert (choice.best, choice.nearest.doubt, choice.nearest.short_of) == (None, "lucky_confirmation", [])


def test_size_finds_the_least_size_for_a_power():
    chosen = study(population=SLOPE, patients=1500, replicates=200, policies={"p": EVERYONE, "q": EVERYONE})
    (row, beyond), *_ = sizing.sizes(chosen, Goal([], 0.2, power=0.8), Drawn({"p": 300, "q": 3000}))
    assert row["patients_lower"] < 300 < row["patients_upper"] < 1.25 * row["patients_lower"]
    assert row["screened"] == row["patients"]
    assert beyond["patients"] is None


def test_a_policy_is_one_candidate_over_anothers_options_and_a_run_crosses_the_assumptions():
    chosen = study(
        policies={"all": EVERYONE, "active": INTERVAL},
        grid={"policies.active.run_in": [20, 30]},
        assumptions={"operations.consent": [0.5, 1]},
    )
    assert len(plans_of(chosen)) == 4
    found = [
        (each.policy, len(each.variants), len(each.plans))
        for each in candidates_in(chosen, chosen.assumptions)
    ]
    assert found == [("all", 2, 2), ("active", 1, 2), ("active", 1, 2)]
    assert len(plans_of(chosen.replace({"operations.consent": 0.8}))) == 2


def test_fixed_looks_bound_the_size_and_a_monitor_rules_out_checkpoints():
    looks = [{"outcomes": [50, 100]}, {"shares": [0.5, 1]}]
    monitor = {"kind": "group-sequential", "looks": looks[0]}
    chosen = study(patients=300, monitor=monitor, grid={"monitor.looks": looks})
    fixed, growing = candidates_in(chosen, ())
    assert growing.smallest < fixed.smallest == 100
    assert sizing.needs_search(chosen, Goal([], 0.2))
    assert not sizing.needs_search(study(), Goal([], 0.2))


class Looking(Drawn):
    """Trials that end at their 450th outcome, with a power of 82% whatever their size."""

    def power(self, policy, size, sd=1):
        return 0.82

    def trials(self, plan, count):
        return super().trials(plan, count).assign(enrolled=450, looks=2)


LOOKS = {"kind": "group-sequential", "looks": {"outcomes": [200, 450]}}


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_no_size_is_advised_beyond_a_last_look_that_stays_put(seed):
    (row,), choice = designed(Looking({"p": 1}), monitor=LOOKS, seed=seed, replicates=100)
    assert row["patients"] == 450
    assert choice.nearest.search.largest == 450


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_nor_where_dropped_arms_take_their_places_with_them(seed):
    class Dropping(Looking):
        def trials(self, plan, count):
            return super().trials(plan, count).assign(enrolled=367, places_used=450)

    arms = SLOPE | {"arms": {"control": "0", "new": "x", "other": "0"}}
    monitor = LOOKS | {"futility": [0]}
    (row,), _ = designed(Dropping({"p": 1}), population=arms, monitor=monitor, seed=seed, replicates=100)
    assert row["patients"] == 450


def test_a_size_leaves_room_for_dropout_before_a_last_look_that_stays_put():
    class Losing(Drawn):
        def trials(self, plan, count):
            kept = 1 - float(plan.dropout[0].text)
            observed = binom.ppf((np.arange(count) + 0.5) / count, plan.study.patients, kept)
            return super().trials(plan, count).assign(observed=observed)

    (row,), _ = designed(Losing({"p": 100}), monitor=LOOKS, assumptions={"operations.dropout": [0.1, 0.2]})
    assert 0.0001 < binom.cdf(449, row["patients"], 0.8) < 0.03


def test_wins_for_the_control_are_no_power():
    class Harmful(Drawn):
        def trials(self, plan, count):
            trials = super().trials(plan, count)
            return trials.assign(**{"rejected:control": trials["rejected:new"], "rejected:new": False})

    (row,), choice = designed(Harmful({"p": 300}), replicates=20)
    assert (row["power"], row["feasible"]) == (0, False)
    assert choice.nearest.control_wins > 0.8


@pytest.mark.parametrize(
    ("goals", "grid", "cause"),
    [
        ({"epsilon": 0.1}, {"operations.eligibility": ["x > -2", "x > 0.5"]}, "unlike_patients"),
        ({"power": 0.8}, {"analysis.alpha": [0.025, 0.1]}, "unlike_tests"),
        ({"power": 0.8}, {"operations.eligibility": ["x > -2", "x > 0.5"]}, None),
    ],
)
def test_designs_that_answer_different_questions_are_sized_but_not_ranked(goals, grid, cause):
    rows, choice = designed(Drawn({"p": 300}), goals, grid=grid, replicates=20)
    assert [row["feasible"] for row in rows] == [True, True]
    assert sum(row["recommended"] for row in rows) == (cause is None)
    assert [each.cause for each in choice.remarks] == [cause] * bool(cause)


def test_the_claim_decides_between_an_enriched_trial_and_a_fixed_one():
    class Enriching(Drawn):
        def trials(self, plan, count):
            trials = super().trials(plan, count)
            if "enriched" not in plan.study.policies:
                return trials
            return trials.rename(columns={"rejected:new": "rejected:subgroup"}).assign(
                **{"rejected:all": False}
            )

    monitor = {"kind": "enrichment", "subgroup": "x > 0.5", "looks": {"shares": [0.5, 1]}}
    keys = {"policies": {"fixed": EVERYONE, "enriched": EVERYONE | {"monitor": monitor}}, "replicates": 20}
    for claim, best in {"any": "enriched", "all": "fixed"}.items():
        rows, choice = designed(
            Enriching({"fixed": 700, "enriched": 150}), {"power": 0.8, "claim": claim}, **keys
        )
        assert [(row["policy"], row["claim"]) for row in rows if row["recommended"]] == [(best, claim)]
        assert ("x > 0.5" in " ".join(word_choice(choice).reasons)) == (claim == "any")


def test_a_group_sequential_trial_has_one_name_in_a_search_and_in_a_run():
    monitor = {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}
    _, choice = designed(Drawn({"p": 300}), monitor=monitor, replicates=20)
    results = simtrial.run(study(monitor=monitor), jobs=1, progress=False)
    assert choice.best.sort == VariantResults(results, results.manifest["variants"][0]).sort("p")


def test_a_monitor_that_tests_nothing_is_not_cured_by_more_patients():
    settled = {"kind": "settled", "epsilon": 0.1, "estimator": "linear", "looks": {"shares": [0.5, 1]}}

    class Untested(Drawn):
        def trials(self, plan, count):
            return super().trials(plan, count).drop(columns="rejected:new")

    _, choice = designed(Untested({"p": 1}), monitor=settled, replicates=20)
    assert choice.nearest.obstacle.cause == "no_hypothesis"


@pytest.mark.parametrize(
    ("goals", "cure"),
    [
        ({"within": "1 year"}, "give --epsilon, --power or both"),
        ({"power": 80}, "such as 0.8"),
        ({"epsilon": [0.1, 0.2]}, "give one number"),
        ({"epsilon": 0.1, "within": "soon"}, "--within"),
        ({"epsilon": 0.1, "minimize": "cost"}, "nothing has a price"),
        ({"epsilon": 0.1, "minimize": "patient"}, "patients"),
    ],
)
def test_bad_goals_are_refused_before_anything_is_written(goals, cure, tmp_path):
    with pytest.raises(InputError, match=cure):
        simtrial.design(study(), tmp_path / "out", **goals)
    assert not (tmp_path / "out").exists()


def test_real_trials_give_the_t_tests_size_after_an_interruption(tmp_path, monkeypatch):
    # An effect of 1 SD needs 17 an arm.
    chosen = study(population=SLOPE | {"arms": {"control": "0", "new": "1"}}, patients=100, replicates=8)
    real, calls = series.run_study, []

    def interrupted(*arguments, **keywords):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments, **keywords)

    monkeypatch.setattr(series, "run_study", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simtrial.design(chosen, tmp_path, power=0.8, jobs=1, progress=False)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("search/*/trials.parquet")}
    with pytest.raises(InputError, match=r"it has power = 0\.8"):
        simtrial.design(chosen, tmp_path, power=0.9)
    found = simtrial.design(chosen, tmp_path, power=0.8, jobs=1, progress=False)
    assert [path.stat().st_mtime_ns for path in written] == list(written.values()) != []
    assert 30 <= found.recommended["patients"] <= 52
    assert json.loads((tmp_path / "design.json").read_text()) == found.rows
    assert simtrial.load(tmp_path).trials["rejected"].mean() == found.recommended["power"]
    assert found.advice.headline in (tmp_path / "report.html").read_text(encoding="utf-8")


def left_to_us(**keys):
    keys = {"population": SLOPE, "patients": 1500, "policies": {"p": EVERYONE}, "rule": False} | keys
    return simtrial.Study(**keys)


@pytest.mark.parametrize("needed", [120, 900])
def test_unless_replicates_are_set_a_cheap_trials_size_is_pinned_within_2_percent(needed):
    run = Drawn({"p": needed})
    (row,), _, design = sizing.sizes(left_to_us(), Goal([], 0.2, power=0.8), run)
    assert row["patients"] == pytest.approx(needed, rel=0.01)
    assert 0.98 * needed - 2 <= row["patients_lower"] <= needed <= row["patients_upper"] <= 1.02 * needed + 2
    assert row["power"] == design.trials["rejected:new"].mean()
    counts = [(plan.setting.patients, each.replicates) for each in run.runs for plan in plans_of(each)]
    total = sum(count for _, count in counts)
    assert sum(count for size, count in counts if abs(size / needed - 1) < 0.15) > 0.9 * total
    assert total < 18_000


def test_a_fresh_checks_own_noise_does_not_enlarge_a_pinned_design():
    class Unlucky(Drawn):
        def trials(self, plan, count):
            trials = super().trials(plan, count)
            if count == CONFIRMING_IF_PINNED:
                trials.loc[trials.index[trials["rejected:new"]][:24], "rejected:new"] = False
            return trials

    run = Unlucky({"p": 600, "q": 1200})
    chosen = left_to_us(policies={"p": EVERYONE, "q": EVERYONE})
    choice = choose(chosen, Demands(power=0.8), Objective("patients"), run)
    assert choice.best.figures["power"] < 0.8
    assert 600 <= choice.best.patients <= 612
    assert sum(count for _, count in run.seen("q")) < 2000


@pytest.mark.parametrize(
    ("keys", "needed"),
    [
        ({"replicates": 100}, 300),
        ({"rule": True}, 300),
        ({"policies": {"p": INTERVAL}}, 300),
        ({"patients": 100_000}, 30_000),
        ({}, 3000),
    ],
)
def test_no_further_trials_run_if_they_are_fixed_dear_or_of_no_use(keys, needed):
    run = Drawn({"p": needed})
    sizing.sizes(left_to_us(**keys), Goal([], 0.2, power=0.8), run)
    assert sum(count for _, count in run.seen("p")) < 2500
