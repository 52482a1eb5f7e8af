"""Properties of the engine, over generated studies. `make properties` tries many more."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import simtrial
from simtrial import Costs, Decision, Operations, Policy, Site, Study, Traits
from simtrial.engine.flow import conduct
from simtrial.evaluation.measures import known_outcomes, measure
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.protocol.units import Duration
from simtrial.study.definition import plans_of
from simtrial.testing import audit, operations, populations, studies

SHORT_RUN_IN = {"estimator": "linear", "run_in": 6, "width": 1}
POLICIES = {
    "everyone": {"kind": "everyone", "estimator": "linear"},
    "interval": {"kind": "interval", **SHORT_RUN_IN},
    "priority": {"kind": "priority", **SHORT_RUN_IN},
}


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def studies_of(*names, **options):
    def with_policy(name, arms, survival):
        policy = POLICIES[name] | ({"estimator": "glm"} if survival else {})
        return studies({name: policy}, population=populations(arms=arms, survival=survival), **options)

    choices = st.sampled_from(names), st.sampled_from([2, 2, 3]), st.sampled_from([False, False, True])
    return st.tuples(*choices).flatmap(lambda chosen: with_policy(*chosen))


@st.composite
def replays(draw):
    rng, rows = np.random.default_rng(draw(st.integers(0, 999))), draw(st.sampled_from([90, 200]))
    arms = ["a", "b", "c"][: draw(st.integers(2, 3))]
    data = pd.DataFrame({"x1": rng.uniform(-1, 1, rows), "arm": rng.permutation(np.resize(arms, rows))})
    data["age"] = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(60, 10, rows))
    data["clinic"] = rng.choice(["east", "west", "south"], rows)
    data["y"] = 2 * data.x1 * (data.arm == "b") + rng.standard_normal(rows)
    if draw(st.booleans()):
        data["y"] = (data.y > 0).astype(int)
    table = draw(operations(arms=arms))
    # Real patients keep their arms, and are all that there is.
    table["operations"].pop("randomization", None)
    for site in table["operations"].get("sites", []):
        site.pop("case_mix", None)
    population = {"kind": "table", "data": data, "arm": "arm", "arms": arms, "outcome": "y"}
    population |= {"covariates": ["x1", "age", "clinic"], "folds": draw(st.integers(1, 2))}
    return table | {
        "replicates": 1,
        "patients": draw(st.integers(1, 25)),
        "population": population | {"bootstrap": draw(st.booleans())},
        "policies": {"priority": POLICIES["priority"] | {"estimator": "kernel"}},
    }


def trial_of(study):
    (policy,) = study.policies.values()
    return conduct(plans_of(study)[0], policy, 0, None)


def log_of(trial):
    return trial.events({}).to_pandas()


def run(table):
    return simtrial.run(Study(**table), jobs=1, progress=False)


@examples(100)
@given(studies_of(*POLICIES))
def test_every_log_keeps_the_rules(table):
    study = Study(**table)
    trial = trial_of(study)
    log = log_of(trial)
    assert audit(log, patients=study.patients) == []
    for holds in (
        decisions_see_the_last_update,
        updates_come_when_they_are_due,
        a_pause_waits_for_the_group,
        screeners_take_one_patient_each,
        nobody_waits_beside_a_free_screener_and_a_free_place,
        the_stop_reason_is_true,
        the_bill_adds_up_and_is_within_budget,
    ):
        holds(study, log, trial)


@examples(8)
@given(st.data())
def test_no_hidden_value_reaches_a_trial_except_through_its_outcomes(data):
    """Changing a hidden covariate on which nothing depends must change nothing that anyone sees."""
    population = populations(hidden=True, arms=data.draw(st.sampled_from([2, 3])))
    policy = {"p": POLICIES[data.draw(st.sampled_from(list(POLICIES)))]}
    table = data.draw(studies(policy, population=population, analysed=True, imperfect=True))
    if table["patients"] > 9 and len(table["population"]["arms"]) == 2 and data.draw(st.booleans()):
        table["policies"] = {"p": POLICIES["priority"]}
        table["monitor"] = {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}
    seen = []
    for kind in ({"kind": "normal", "mean": 1000}, {"kind": "categorical", "levels": ["a", "b", "c"]}):
        table["population"]["covariates"]["idle"] = kind | {"hidden": True}
        results = run(table)
        assert audit(results) == []
        names = [
            *results.events,
            *results.rule("p").covariates,
            *plans_of(Study(**table))[0].setting.features,
        ]
        assert not [name for name in names if "unseen" in name or "idle" in name]
        seen.append([results.events, results.trials, results.looks, results.curves])
    for one, other in zip(*seen, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def decisions_see_the_last_update(study, log, trial):
    updated = log.outcomes_known.where(log.event == "model_updated").ffill().fillna(0)
    judged = log.enroll_probability.notna()
    assert (log.outcomes_known[judged] == updated[judged]).all()


def updates_come_when_they_are_due(study, log, trial):
    every, judged = study.operations.update_every, log[log.enroll_probability.notna()]
    outcome_days = log.time[log.event == "outcome"].to_numpy()
    if isinstance(every, int) and trial.plan.setting.outcome.censors:
        # A group counts censored times too.
        reported = log.outcome.notna().cumsum()
        unseen = reported - reported.where(log.event == "model_updated").ffill().fillna(0)
        assert (unseen[judged.index] < every).all()
    elif isinstance(every, int):
        unseen = (log.event == "outcome").cumsum()[judged.index] - judged.outcomes_known
        assert (unseen < every).all()
        # An outcome that falls on the instant of a screening comes first, unless that screening led to it.
        earlier = log.time[(log.event == "outcome") & (log.time > log.groupby("patient").time.shift())]
        assert (judged.outcomes_known > np.searchsorted(earlier, judged.time, side="right") - every).all()
    else:
        period = {"1 day": 1, "1 week": 7}[every]
        last_update = judged.time // period * period
        assert (judged.outcomes_known >= np.searchsorted(outcome_days, last_update)).all()
        assert (judged.outcomes_known <= np.searchsorted(outcome_days, last_update, side="right")).all()


def a_pause_waits_for_the_group(study, log, trial):
    if study.operations.pending == "pause" and trial.policy.traits().adaptive:
        group, randomized = study.operations.update_every, log.event == "randomized"
        ended = log.event.isin(["outcome", "dropped_out", "censored"]).cumsum()[randomized]
        assert (ended >= np.arange(randomized.sum()) // group * group).all()


def screeners_take_one_patient_each(study, log, trial):
    began = log.event == "screening_started"
    freed = log.groupby("patient").event.shift() == "screening_started"
    busy = (began.astype(int) - freed).groupby(log.site).cumsum()
    for site in study.operations.sites:
        assert (busy[log.site.isin(site.names)] <= (site.screeners or np.inf)).all()


def nobody_waits_beside_a_free_screener_and_a_free_place(study, log, trial):
    before = log.groupby("patient").event.shift()
    began, left = log.event == "screening_started", log.event == "excluded"
    for site in trial.desks:
        here = log.site == site.name
        queued = (here & (log.event == "arrived")).cumsum() - (here & (before == "arrived")).cumsum()
        busy = (here & began).cumsum() - (here & (before == "screening_started")).cumsum()
        held = (here & began).cumsum() - (here & left & (before != "arrived")).cumsum()
        next_place = site.opens + (held + 1) / (site.terms.places or np.inf)
        is_idle = log.time.shift(-1) > np.maximum(log.time, next_place) + 1e-6
        assert not (is_idle & (queued > 0) & (busy < (site.terms.screeners or np.inf))).any()


def the_stop_reason_is_true(study, log, trial):
    (closing,) = log[log.event == "enrollment_closed"].itertuples()
    limits, counts = study.operations, log.event.value_counts()
    assert (closing.reason == "patients") == (counts.get("randomized", 0) == study.patients)
    most_screened = limits.max_screened or 50 * study.patients
    assert counts.get("screened", 0) <= most_screened
    assert closing.time <= (limits.max_duration or np.inf)
    if closing.reason == "max_screened":
        assert counts["screened"] == most_screened
    if closing.reason == "max_duration":
        assert closing.time == limits.max_duration
    if closing.reason == "policy":
        last = log.patient[log.enroll_probability.notna()].tail(limits.max_turned_away)
        assert log.patient[log.reason == "policy"].isin(last).sum() == limits.max_turned_away
    if closing.reason == "exhausted":
        assert all(site.arrivals[-1].rate == 0 for site in limits.sites)


def the_bill_adds_up_and_is_within_budget(study, log, trial):
    (closing,) = log[log.event == "enrollment_closed"].itertuples()
    costs, arms = study.costs, log.arm[log.event == "randomized"]
    prices = costs.patient if isinstance(costs.patient, dict) else dict.fromkeys(arms, costs.patient)
    site_months = sum(max(closing.time - site.opens, 0) for site in trial.desks) / DAYS_A_MONTH
    bill = costs.screening * (log.event == "screened").sum() + sum(map(prices.get, arms))
    bill += costs.site_month * site_months + costs.fixed
    bill += costs.site_start * sum(site.opens < closing.time for site in trial.desks)
    assert trial.ledger.total(closing.time) == pytest.approx(bill)
    assert bill <= (study.operations.max_cost or np.inf) * (1 + 1e-9)
    if closing.reason == "max_cost":
        dearest = max(prices.values()) if isinstance(costs.patient, dict) else costs.patient
        due = sum(site.opens == pytest.approx(closing.time, abs=1e-8) for site in trial.desks)
        assert bill + costs.screening + dearest + due * costs.site_start >= study.operations.max_cost - 1e-6


class Listening(Policy):
    """Notes all that it is told, and varies its chances so that each patient's can be recognized."""

    picks_arms: bool

    def start(self):
        self.told, self.data = [], []

    def traits(self):
        return Traits(several_arms=True, picks_arms=self.picks_arms, handles_censoring=True)

    def decide(self, x, evidence):
        self.told.append((evidence.day, evidence.site, evidence.screened, evidence.spent))
        self.data.append(evidence.data)
        shares = self.rng.dirichlet([3] * len(self.setting.arms)) if self.picks_arms else None
        return Decision(self.rng.uniform(0.5, 1), arm_probabilities=shares)


def listened_to(survival):
    policies = (Listening(picks_arms=picks, estimator="glm") for picks in (False, True))
    return st.one_of([studies({"p": each}, population=populations(survival=survival)) for each in policies])


@examples(20)
@given(listened_to(survival=False) | listened_to(survival=True))
def test_what_a_policy_is_told_agrees_with_the_log(table):
    table["costs"] = {"screening": 1, "patient": {"control": 10, "treated": 33}, "site_month": 100}
    table["operations"].pop("max_cost", None)
    trial = trial_of(Study(**table))
    log, policy = log_of(trial), trial.policy
    judged = log[log.enroll_probability.notna()]
    screened = (log.event == "screened").cumsum()[judged.index] - 1
    prices = log.arm.map(table["costs"]["patient"]).where(log.event == "randomized").fillna(0)
    site_days = sum((judged.time - site.opens).clip(lower=0) for site in trial.desks)
    spent = screened + prices.cumsum()[judged.index] + 100 * site_days / DAYS_A_MONTH
    told = pd.DataFrame(policy.told, columns=["day", "site", "screened", "spent"])
    assert (list(told.site), list(told.screened)) == (list(judged.site), list(screened))
    assert (list(told.day), list(told.spent)) == (
        pytest.approx(list(judged.time)),
        pytest.approx(list(spent)),
    )

    randomized = log[log.event == "randomized"]
    chances = judged.set_index("patient").enroll_probability[randomized.patient].to_numpy()
    arms = randomized.arm.map(policy.setting.arms.index).to_numpy(int)
    # Under the study's own randomization, the weight is the arm's share, whatever its chance in the block.
    shares = randomized.arm_probability.to_numpy() if policy.picks_arms else policy.setting.shares[arms]
    for data in (known_outcomes(trial), *policy.data[-1:]):
        assert list(data.enroll_probability) == list(chances[data.order])
        assert list(data.arm_probability) == pytest.approx(list(shares[data.order]))
        had_event = randomized.patient.iloc[data.order].isin(log.patient[log.event == "outcome"]).to_numpy()
        assert had_event[~data.censored].all()
        assert policy.setting.outcome.censors or not data.censored.any()


@examples(15)
@given(listened_to(survival=True))
def test_a_policy_sees_all_time_at_risk_up_to_its_last_update_and_none_beyond(table):
    table["patients"] += 20
    trial = trial_of(study := Study(**table))
    log, setting, every = log_of(trial), trial.policy.setting, study.operations.update_every
    began = log[log.event == "randomized"].set_index("patient").time
    ends = log[log.event.isin(["outcome", "censored", "dropped_out"])].set_index("patient").loc[began.index]
    began, ended, is_event = began.to_numpy(), ends.time.to_numpy(), (ends.event == "outcome").to_numpy()
    updated = log.time.where(log.event == "model_updated").ffill().fillna(0)
    for decision, data in zip(
        log[log.enroll_probability.notna()].itertuples(), trial.policy.data, strict=True
    ):
        if isinstance(every, str):
            period = {"1 day": 1, "1 week": 7}[every]
            instant = decision.time // period * period
        else:
            instant = decision.time if every == 1 else updated[decision.Index]
        days = np.zeros(len(began))
        days[data.order] = setting.sign * data.outcome * setting.outcome.unit_days
        assert days == pytest.approx(np.maximum(np.minimum(ended, instant) - began, 0), abs=1e-4)
        seen = data.order[~data.censored]
        assert is_event[seen].all() and (ended[seen] <= instant).all()
        assert len(seen) == decision.outcomes_known >= (is_event & (ended < instant)).sum()


@examples(25)
@given(studies_of("interval", patients=st.integers(20, 60)))
def test_interval_enrolls_exactly_when_its_logged_interval_holds_zero(table):
    log = log_of(trial_of(Study(**table)))
    judged = log[log.enroll_probability.notna()]
    offered = ~judged.patient.isin(log.patient[log.reason == "policy"])
    assert offered.equals((judged.lower <= 0) & (judged.upper >= 0))


@examples(8)
@given(studies_of(*POLICIES), st.floats(0, 1))
def test_a_checkpoint_equals_a_trial_planned_to_end_there(table, share):
    checkpoint = max(round(share * table["patients"]), 1)
    table["operations"].setdefault("max_screened", 200)  # Its default grows with `patients`.
    whole = measure(trial_of(Study(**table | {"checkpoints": [checkpoint]})))
    short = measure(trial_of(Study(**table | {"patients": checkpoint, "checkpoints": []})))
    if len({str(site.get("case_mix")) for site in table["operations"].get("sites", [])}) > 1:
        # The test patients pool the case mixes as the whole trial would meet them.
        scores = ("regret", "value", "right_arm", "regret_single_arm")
        short.curve[0].update({name: whole.curve[0][name] for name in scores})
    assert whole.curve[0] == pytest.approx(short.curve[0])


@examples(8)
@given(studies_of("everyone"))
def test_policies_meet_the_same_patients_at_the_same_times(table):
    policies = [POLICIES[name] | {"estimator": "glm"} for name in ("everyone", "priority")]
    trials = [trial_of(Study(**table | {"policies": {"p": policy}})) for policy in policies]

    def described(patient):
        cohort = patient.batch.cohort
        return *cohort.x[patient.row], *cohort.outcomes[patient.row]

    def arrivals(trial):
        log = log_of(trial).query("event == 'arrived'")
        return list(zip(log.time, log.site, map(described, trial.arrived), strict=True))

    first, second = map(arrivals, trials)
    assert first[: len(second)] == second[: len(first)]


@examples(4)
@given(studies_of(*POLICIES, narrowed=True))
def test_the_same_seed_gives_the_same_tables_and_they_agree_with_the_log(table):
    first, second = run(table), run(table)
    assert audit(first) == []
    for name in ("events", "trials", "curves", "summary"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)


@examples(4)
@given(replays())
def test_replays_keep_the_rules_and_their_patients_records(table):
    results = run(table)
    assert audit(results) == []
    events, data = results.events, table["population"]["data"]
    arrivals = events.loc[events.event == "arrived", ["fold", "patient", "x_x1"]]
    observed = events.loc[events.event == "outcome", ["fold", "patient", "arm", "outcome"]].merge(arrivals)
    recorded = data.set_index("x1").loc[observed.x_x1]
    assert (list(observed.arm), list(observed.outcome)) == (list(recorded.arm), list(recorded.y))
    assert table["population"]["bootstrap"] or not arrivals.duplicated(["fold", "x_x1"]).any()


def test_the_strategies_reach_every_option():
    reached = set()

    def collect(part):
        for key, value in part.items() if isinstance(part, dict) else enumerate(part):
            reached.add(value if key in ("kind", "pending") else key)
            reached.add(key)
            if isinstance(value, dict | list):
                collect(value)

    examples(400)(given(operations() | operations(survival=True))(collect))()
    examples(30)(given(studies(visited=True, imperfect=True))(collect))()
    randomizations = type(Operations().randomization).__base__.members()
    tables = [Operations, Site, Costs, *randomizations.values()]
    wanted = {name for table in tables for name in table.model_fields}
    wanted |= {*randomizations, *Duration.members(), "pause", "impute"} - {"fixed"}
    assert wanted - reached == set()
