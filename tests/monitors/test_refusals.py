import numpy as np
import pandas as pd
import pytest
from monitored import EVERYONE, SURVIVAL, Scripted, one_trial, population, sequential
from small_studies import INTERVAL, study

from simtrial import InputError

TWO = sequential(outcomes=[30, 60])
BAYESIAN = {"kind": "bayesian", "looks": {"shares": [0.5, 1]}}
ENRICHMENT = {"kind": "enrichment", "looks": {"shares": [0.5, 1]}, "subgroup": "x > 0"}
THREE_ARMS = {"population": population(0, 0, 0)}
TIMES = {"population": population(0.1, 0.1, outcome=SURVIVAL)}


def table(arms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": list(arms) * 150} | {name: rng.normal(size=150 * len(arms)) for name in "xy"})
    columns = {"arm": "arm", "outcome": "y", "covariates": ["x"], "arms": list(arms)}
    return {"population": {"kind": "table", "data": data, "better": "higher"} | columns}


@pytest.mark.parametrize(
    ("monitor", "keys", "message"),
    [
        (sequential(outcomes=[40, 20]), {}, "monitor.looks: .* in order"),
        (sequential(outcomes=[30, 61]), {}, "61 outcomes is out of reach"),
        (sequential(outcomes=[30], days=[9]), {}, "give one list"),
        (sequential(outcomes=[]), {}, "give one list"),
        (sequential(shares=[0.5, 1.1]), {}, "looks.shares.1"),
        (sequential(shares=[0.501, 0.502]), {}, "no new patient"),
        (sequential(events=[10]), {}, "a normal outcome has no events"),
        (sequential(days=[20]), {"operations": {"outcome_delay": 30}}, "before any outcome"),
        (TWO | {"alpha": 2.5}, {}, "monitor.alpha"),
        (TWO | {"efficacy": [3]}, {}, "1 bounds for 2 looks"),
        (TWO | {"futility": [0, 0]}, {}, "2 bounds for 1 interim"),
        (TWO | {"efficacy": [3, 2], "futility": [3]}, {}, "must lie below"),
        (TWO | {"efficacy": [3, np.inf]}, {}, "could reject nothing"),
        (TWO | {"efficacy": [3, "spend"]}, {}, "mixes"),
        (TWO | {"efficacy": [np.nan, 2]}, {}, "is no bound"),
        (TWO | {"futility": [np.inf]}, {}, "futility"),
        (TWO | {"futility": [np.nan]}, {}, "futility"),
        (sequential(outcomes=list(range(10, 61))), THREE_ARMS, "at most 50 looks"),
        (TWO | {"sd": 1}, TIMES, "`sd` is for"),
        (TWO, {"policy": INTERVAL}, "no chance of enrollment"),
        (BAYESIAN | {"superiority": 99}, {}, "monitor.superiority"),
        (BAYESIAN | {"inferiority": 0.4}, THREE_ARMS, "under 1/3"),
        (BAYESIAN | {"allocation": {"floor": 0.4}}, THREE_ARMS, "at most 1/3"),
        (BAYESIAN | {"allocation": {}}, {"policy": {"kind": "thompson"}}, "Let only one"),
        (BAYESIAN, TIMES, "censored times"),
        (BAYESIAN | {"allocation": {}}, table("ab"), "no place in a replay"),
        (TWO | {"futility": [0]}, table("abc"), "no place in a replay"),
        (ENRICHMENT, THREE_ARMS, "takes two arms"),
        (ENRICHMENT | {"subgroup": "x > 9"}, {}, "almost none"),
        (ENRICHMENT | {"subgroup": "x"}, {}, "not true or false"),
        ({"kind": "settled", "epsilon": 0}, {}, "monitor.epsilon"),
        ({"kind": "settled", "epsilon": 1, "estimator": "kernel"}, {}, "no joint posterior"),
    ],
)
def test_refused_before_any_work(monitor, keys, message):
    with pytest.raises(InputError, match=message):
        study(**{"policy": EVERYONE, "population": population(0, 0), "monitor": monitor} | keys)


@pytest.mark.parametrize("monitor", [TWO | {"futility": [-9]}, BAYESIAN, ENRICHMENT])
def test_a_replay_takes_a_monitor_that_leaves_the_arms_alone(monitor):
    _, looks, _ = one_trial(monitor=monitor, **table("ab"))
    assert list(looks["outcomes"].unique()) == [30, 60]
    assert looks["statistic"].notna().all()


def test_a_replay_refuses_an_undeclared_change_of_allocation_when_it_comes():
    monitor = Scripted(looks={"shares": [0.5, 1]}, first={"allocation": [0.3, 0.7]})
    with pytest.raises(InputError, match="keep the arm that they had"):
        one_trial(monitor=monitor, **table("ab"))
