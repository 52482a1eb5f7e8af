"""Any monitor with any policy, outcome and operations: refused with a reason, or run by the rules."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from small_studies import run

from simtrial import Assessment, Formula, InputError, Monitor, Remit, Ruling, Study
from simtrial.engine.flow import conduct
from simtrial.evaluation.measures import measure
from simtrial.study.definition import plans_of
from simtrial.study.editing import as_data
from simtrial.testing import audit, populations, studies
from simtrial.testing.log_rules import LogColumns, faults_against

POLICIES = [
    {"kind": "everyone"},
    *({"kind": kind, "run_in": 6} for kind in ("priority", "thompson", "interval")),
]
SOME = settings(
    max_examples=20,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


SHOWN = []


class Meddler(Monitor):
    """Does at random all that a monitor may, and notes in SHOWN what it is shown."""

    def remit(self, setting):
        return Remit(drops_arms=True, allocates=True, subgroups=(Formula("x1 > 0"),))

    def review(self, look):
        SHOWN.append((look.day, look.enrolled, look.data, len(look.screened)))
        drops, allocates, narrows, stops = self.rng.random(4) < (0.5, 0.5, 0.3, 0.2)
        drop = [int(self.rng.choice(look.arms))] if drops and len(look.arms) > 2 else []
        chances = [
            arm in look.arms and arm not in drop and self.rng.uniform(1, 3)
            for arm in range(len(self.setting.arms))
        ]
        return Ruling(
            [Assessment("effect", look.contrast(1).z, 2.0)],
            "futility" if stops else None,
            drop,
            np.divide(chances, sum(chances)) if allocates else None,
            Formula("x1 > 0") if narrows else None,
        )


@st.composite
def monitored(draw):
    policy = draw(st.sampled_from(POLICIES)) | {"estimator": "glm"}
    population = populations(arms=draw(st.integers(2, 4)), survival=draw(st.booleans()))
    return draw(studies({"p": policy}, patients=st.integers(8, 80), population=population, monitored=True))


def audited(table):
    try:
        plan = plans_of(study := Study(**table))[0]
    except InputError as refusal:
        assert str(refusal).startswith(("monitor", "policies.p"))
        assume(False)
    trial = conduct(plan, plan.study.policies["p"], 0, None)
    events, row = trial.events({"x1": "float64"}), measure(trial).row
    recorded = as_data(study)
    assert audit(events.to_pandas(), patients=table["patients"]) == []
    assert list(faults_against(LogColumns(events), recorded, row)) == []
    return trial, events.to_pandas()


@SOME
@given(monitored())
def test_a_built_in_monitor_is_refused_or_keeps_the_rules(table):
    _, log = audited(table)
    assert 1 <= (log.event == "look").sum() <= len(*table["monitor"]["looks"].values())


@SOME
@given(monitored())
def test_a_monitor_sees_just_what_is_known_and_is_obeyed(table):
    SHOWN.clear()
    trial, log = audited(table | {"monitor": Meddler(looks=table["monitor"]["looks"])})
    setting, began = trial.plan.setting, log[log.event == "randomized"]
    for row, (day, enrolled, data, screened) in zip(log.index[log.event == "look"], SHOWN, strict=True):
        past = log[:row]
        assert (day, screened) == (log.time[row], past.enroll_probability.count())
        known = past[past.outcome.notna()].set_index("patient").outcome.reindex(began.patient[:enrolled])
        if setting.outcome.censors:
            ended = past.patient[past.event == "dropped_out"]
            at_risk = (day - began.set_index("patient").time.drop(ended)) / setting.outcome.unit_days
            known = known.fillna(at_risk)
        shown = pd.Series(setting.sign * data.outcome, data.order).reindex(range(enrolled))
        assert enrolled == (past.event == "randomized").sum()
        assert shown.fillna(0).tolist() == pytest.approx(known.fillna(0).tolist(), abs=1e-4)
    later = log[(log.event == "eligibility_narrowed").cummax()]
    judged = later.patient[later.enroll_probability.notna()]
    assert (log.x_x1[(log.event == "arrived") & log.patient.isin(judged)] > 0).all()


class Scripted(Monitor):
    def remit(self, setting):
        return Remit(drops_arms=True, allocates=True)

    def review(self, look):
        script = {1: {"allocation": [0.5, 0.3, 0.2]}, 2: {"drop": [2]}, 3: {"conclusion": "futility"}}
        return Ruling([Assessment("b", 0.0, 2.0)], **script[look.number])


@pytest.fixture(scope="module")
def results():
    population = {"kind": "formula", "covariates": {"x": "normal"}, "arms": dict.fromkeys("abc", "0")}
    monitor, keys = Scripted(looks={"outcomes": [15, 30, 45, 80]}), {"costs": {"patient": 10}, "patients": 80}
    return run(population=population, monitor=monitor, operations={"outcome_delay": 8}, **keys)


@pytest.mark.parametrize(
    ("name", "query", "column", "value"),
    [
        ("future-outcome", "event == 'look'", "outcomes_known", 46),
        ("outcome-overlooked", "event == 'look'", "outcomes_known", 44),
        ("no-conclusion", "event == 'look'", "reason", "continue"),
        ("went-on-after-stopping", "reason == 'continue'", "reason", "futility"),
        ("changed-without-a-look", "reason == 'continue'", "event", "model_updated"),
        ("dropped-arm-given", "event == 'arm_dropped'", "arm", "b"),
        ("allocation-ignored", "event == 'randomized'", "arm_probability", 0.5),
    ],
)
def test_a_planted_fault_is_named(results, name, query, column, value):
    assert audit(results) == []
    log = results.log("p")
    log.loc[log.query(query).index[-1], column] = value
    assert name in [finding.name for finding in audit(log)]


def test_patients_in_follow_up_at_a_stop_must_be_paid_and_waited_for(results):
    log, row = results.log("p"), results.trials.iloc[0].to_dict()
    stopped_on, study = log.time[log.event == "look"].max(), results.manifest["variants"][0]["study"]
    assert row["enrolled"] > 45
    events = LogColumns(pa.Table.from_pandas(log))
    assert [name for name, _ in faults_against(events, study, row | {"cost": 450})] == ["unpaid"]
    assert [name for name, _ in faults_against(events, study, row | {"days": stopped_on})] == [
        "table-disagrees"
    ]
