"""What a policy is told, and whom a run blames."""

import numpy as np
import pandas as pd
import pytest
from small_studies import EVERYONE, INTERVAL, of_kind, run

from simtrial import Decision, Estimator, InputError, Policy, Population, Prediction, RunError


def test_a_policy_knows_the_day_the_site_the_screenings_and_the_cost():
    told = []

    class Listens(Policy):
        def decide(self, x, evidence):
            told.append((evidence.day, evidence.site, evidence.screened, evidence.spent))
            return Decision(0.5)

    operations = {"sites": [{}, {}], "eligibility": "x1 > 0"}
    costs = {"screening": 1, "patient": 100, "site_month": 30.4375}
    log = run(Listens(estimator="linear"), patients=10, operations=operations, costs=costs).log("p")
    screenings, patients = ((log["event"] == each).cumsum() for each in ("screened", "randomized"))
    asked = log[log["enroll_probability"].notna()].assign(before=screenings - 1, patients=patients)
    days, sites, screened, spent = map(list, zip(*told, strict=True))
    assert (days, sites, screened) == (list(asked["time"]), list(asked["site"]), list(asked["before"]))
    assert set(sites) == {"site-1", "site-2"}
    assert spent == pytest.approx(list(asked["before"] + 100 * asked["patients"] + 2 * asked["time"]))


def test_an_estimator_gets_the_probabilities_to_weight_by():
    given = []

    class Keeps(Policy):
        def decide(self, x, evidence):
            given.append(evidence.data)
            return Decision(0.9 if x[0] > 0 else 0.3)

        def rule(self, data):
            given.append(data)
            return super().rule(data)

    log = run(Keeps(estimator="linear"), operations={"randomization": {"ratio": [1, 3]}}).log("p")
    assert (of_kind(log, "randomized")["arm_probability"] == 1).any()
    assert len(given[-1]) == 60  # The final rule's.
    for data in given:
        assert list(data.enroll_probability) == list(np.where(data.x[:, 0] > 0, 0.9, 0.3))
        assert list(data.arm_probability) == list(np.where(data.arm, 0.75, 0.25))


class Faulty(Estimator):
    fault: str

    def fit(self, data):
        pass

    def predict(self, x):
        means, spreads = np.zeros((len(x), 2)), np.ones((len(x), 2, 2))
        return {
            "flat spreads": Prediction(means, np.ones(len(x))),
            "NaN spreads": Prediction(means, spreads * np.nan),
            "flat means": Prediction(means[:, 0], spreads),
            "no record": means,
        }[self.fault]


@pytest.mark.parametrize(
    ("policy", "fault", "complaint"),
    [
        (INTERVAL, "flat spreads", r"spreads.*\(1,\).*\(patients, arms, other arms\)"),
        (INTERVAL, "NaN spreads", "NaN.*spreads"),
        (EVERYONE, "flat means", r"means.*\(\d+,\).*\(patients, arms\)"),
        (EVERYONE, "no record", "ndarray"),
    ],
)
def test_an_estimators_bad_answer_is_blamed_on_it(policy, fault, complaint):
    with pytest.raises(
        RunError, match=rf"\): test_policy_runner.py, line \d+: Faulty.*`predict` .*{complaint}"
    ):
        run(policy | {"estimator": Faulty(fault=fault)})


def test_an_exception_starts_with_the_users_own_line():
    with pytest.raises(
        RunError, match=r"\): test_policy_runner.py, line \d+, in `predict`: KeyError: 'other'"
    ):
        run(INTERVAL | {"estimator": Faulty(fault="other")})


def test_a_populations_bad_answer_is_blamed_on_it():
    class OneOutcome(Population):
        def draw(self, count, rng):
            return pd.DataFrame({"x": rng.random(count)})

        def means(self, patients):
            return pd.DataFrame({"a": patients["x"], "b": 0.5})

        def outcomes(self, means, rng):
            return means[:, 0]

    with pytest.raises(InputError, match=r"OneOutcome.*`outcomes`.*\(patients, arms\)"):
        run(population=OneOutcome())
