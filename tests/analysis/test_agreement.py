"""Whatever the study, the verdict, `p` and the interval tell one story."""

import math

from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from simtrial import InputError, Study
from simtrial.analysis.estimates import effect_column
from simtrial.engine.flow import conduct
from simtrial.evaluation.measures import measure
from simtrial.study.definition import plans_of
from simtrial.testing import populations, studies

POLICIES = [{"kind": "everyone", "estimator": "glm"}, {"kind": "priority", "estimator": "glm", "run_in": 6}]


@st.composite
def analysed(draw):
    population = populations(arms=draw(st.sampled_from([2, 2, 3])), survival=draw(st.integers(0, 3)) == 3)
    policies, patients = {"p": draw(st.sampled_from(POLICIES))}, st.sampled_from([40, 90, 20, 8])
    table = draw(studies(policies, patients=patients, population=population, analysed=True))
    if draw(st.booleans()):
        table["monitor"] = {"kind": "group-sequential", "looks": {"shares": [0.4, 0.7, 1]}}
        table["monitor"] |= draw(st.sampled_from([{}, {"spending": "pocock"}, {"futility": [0, 1]}]))
    return table | {"rule": False}


@settings(
    max_examples=60, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(analysed())
def test_the_verdict_p_and_the_interval_agree(table):
    try:
        (plan,) = plans_of(Study(**table))
    except InputError as refusal:
        assert str(refusal).startswith("policies.p")
        assume(False)
    row = measure(conduct(plan, plan.study.policies["p"], 0, None)).row
    declared, arms = table["analysis"], plan.setting.arms
    alpha, on = declared.get("alpha", 0.025 * declared.get("sides", 1)), declared["measure"]
    sign = plan.setting.outcome.direction(on) * (-1 if table["population"].get("better") == "lower" else 1)
    null = -sign * declared.get("margin", 0) if on == "difference" else declared.get("margin", 1)
    for arm in range(1, len(arms)):
        stems = ("estimate", "estimate_lower", "estimate_upper", "p")
        estimate, lower, upper, p = (row[effect_column(stem, arms, arm)] for stem in stems)
        worst, best = sorted(sign * (each - null) for each in (lower, upper))
        rejected = row[f"rejected:{arms[arm]}"]
        assert rejected == (worst > 0)
        assert not (estimate < lower or estimate > upper)
        if math.isnan(p):
            assert not rejected
        else:
            assert (p <= alpha) == (rejected or ("sides" in declared and best < 0))
