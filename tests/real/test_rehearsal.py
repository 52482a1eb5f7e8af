"""Any simulated trial, written as a patient file, is decided and analysed as it was simulated."""

from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st

from simtrial.testing import populations, studies
from simtrial.testing.invariants import Refused
from simtrial.testing.rehearsal import require_same_analysis, require_same_chances

POLICIES = [
    {"kind": "everyone"},
    *({"kind": kind, "run_in": 6} for kind in ("priority", "thompson", "interval")),
]
SOME = settings(
    max_examples=8, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

# Minimization at an unequal ratio keeps a state that no file shows, and a dropped arm changes it.
DROPS_AN_ARM = {
    "patients": 60,
    "rule": False,
    "population": {
        "kind": "formula",
        "covariates": {"x1": {"kind": "normal"}},
        "arms": {"control": "0", "treated": "0.3", "third": "-3"},
    },
    "policies": {"p": {"kind": "everyone", "estimator": "glm"}},
    "operations": {"randomization": {"kind": "minimization", "ratio": [2, 3, 2]}, "randomization_delay": 4},
    "monitor": {"kind": "group-sequential", "looks": {"shares": [0.4, 1]}, "futility": [-1]},
}

# Readings reach the policy, the looks and the bill, and dropout follows them.
VISITED = {
    "patients": 70,
    "population": {
        "kind": "formula",
        "covariates": {"x1": {"kind": "normal"}},
        "arms": {"control": "0", "treated": "x1"},
        "visits": {"early": {"at": 2, "arms": "x1"}, "late": {"at": 5, "arms": "early"}},
        "correlation": {"early": {"outcome": 0.7}},
    },
    "policies": {"p": {"kind": "priority", "estimator": "glm", "run_in": 6}},
    "operations": {"outcome_delay": 12, "dropout": "0.3 * (latest < 0)"},
    "costs": {"visit": 3},
    "monitor": {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}},
}

# The second randomization comes between two visits, for some, and the test is of regimes.
STAGED = {key: value for key, value in VISITED.items() if key != "monitor"} | {
    "population": VISITED["population"]
    | {
        "correlation": {},
        "second": {"after": "early", "who": "early < x1 + 0.5", "arms": {"switch": "0", "add": "early"}},
    },
    "operations": VISITED["operations"] | {"sites": [{"arrivals": 3}]},
    "analysis": {"regimes": ["control/switch", "treated/add"]},
}


@st.composite
def any_study(draw):
    policy = draw(st.sampled_from(POLICIES)) | {"estimator": "glm"}
    staged = draw(st.sampled_from([False, False, True]))
    population = populations(arms=draw(st.integers(2, 3)), survival=not staged and draw(st.booleans()))
    tables = studies(
        {"p": policy},
        patients=st.integers(8, 50),
        population=population,
        monitored=draw(st.booleans()),
        narrowed=not staged,
        staged=staged,
        visited=draw(st.booleans()),
    )
    table = draw(tables)
    table["operations"].setdefault("max_screened", 150)
    return table | {"rule": draw(st.sampled_from([False, False, True]))}


def unless_refused(requirement, table):
    try:
        requirement(table)
    except Refused:
        assume(False)


@SOME
@given(any_study())
@example(DROPS_AN_ARM)
@example(VISITED)
@example(STAGED)
def test_analysing_the_file_gives_the_trials_row(table):
    unless_refused(require_same_analysis, table)


@SOME
@given(any_study())
@example(DROPS_AN_ARM)
@example(VISITED)
@example(STAGED)
def test_deciding_the_file_as_it_stood_gives_the_engines_chances(table):
    unless_refused(require_same_chances, table)
