"""What the models behind a policy and its rule learn from the readings of patients without an outcome."""

from typing import ClassVar

import numpy as np
import pytest
from monte_carlo import assert_mean, assert_sample_mean, assert_standard_error
from small_studies import run

from policies.estimators.linear import Linear
from policies.everyone import Everyone
from simtrial import Estimator, Evidence, Prediction, Setting, Visit
from simtrial.outcomes import BinaryOutcome, NormalOutcome

AT = np.array([[0.5]])


class Averages(Estimator):
    """A plug-in that counts on seeing the same rows again, and on outcomes of the study's kind."""

    def start(self):
        self.seen = np.empty(0)

    def fit(self, data):
        assert (data.outcome[: len(self.seen)] == self.seen).all()
        assert self.setting.outcome.admits(self.setting.sign * data.outcome).all()
        self.seen = data.outcome
        self.averages = np.bincount(data.arm, data.outcome) / np.bincount(data.arm)

    def predict(self, x):
        return Prediction(np.tile(self.averages, (len(x), 1)), np.ones((len(x), 2, 2)))


def trial(seed, count, rho=0.8, moved=0.0):
    """The drug adds x to the outcome, and `moved` times 1 − 2x to the reading."""
    rng = np.random.default_rng(seed)
    x, shared, own = rng.standard_normal((3, count))
    arm = np.arange(count) % 2
    return x, arm, shared + moved * arm * (1 - 2 * x), arm * x + rho * shared + np.sqrt(1 - rho**2) * own


def evidence_of(estimator, x, arm, reading, outcome, is_known, kind=None, sign=1.0):
    setting = Setting(
        arms=("control", "drug"),
        features=("x",),
        patients=len(x),
        visits=(Visit("early", 1),),
        outcome=kind or NormalOutcome(),
        sign=sign,
    )
    evidence = Evidence(estimator.begin(setting))
    for n in range(len(x)):
        evidence.enroll(x[n : n + 1], arm[n])
        if not np.isnan(reading[n]):
            evidence.read(n, 0, reading[n])
    for n in np.flatnonzero(is_known):
        evidence.observe(n, sign * outcome[n])
    return evidence


def contrast(evidence):
    means, spreads = evidence.model.predict(AT)
    return means[0, 1] - means[0, 0], spreads[0, 0, 1]


def test_with_every_outcome_in_the_readings_change_nothing():
    x, arm, reading, outcome = trial(1, 100)
    read, unread = (
        contrast(evidence_of(Linear(), x, arm, each, outcome, x == x)) for each in (reading, reading * np.nan)
    )
    assert read == unread


@pytest.mark.parametrize("moved", [0, 2])
def test_awaited_readings_give_the_precision_of_theory_whatever_the_drug_does_to_them(moved):
    """The chance of a false alarm is 4 in 10,000."""
    known, count = 160, 480
    found = np.array(
        [
            contrast(evidence_of(Linear(), *trial(seed, count, moved=moved), np.arange(count) < known))
            for seed in range(100)
        ]
    )
    # Anderson's variance, for two arms, at half a standard deviation from the centre.
    variance = 4 * 1.25 * (0.36 / known + 0.64 / count)
    assert_mean(found[:, 0], 0.5, sd=variance**0.5)
    assert_standard_error(variance**0.5, found[:, 0])
    assert np.square(found[:, 1]).mean() == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("kind", [NormalOutcome(), BinaryOutcome()], ids=["normal", "binary"])
def test_a_plug_in_is_not_biased_by_dropout_that_follows_the_readings(kind, sign):
    """The chance of a false alarm is 4 in 10,000."""
    found = []
    for seed in range(20):
        x, arm, reading, outcome = trial(seed, 600)
        rng = np.random.default_rng([seed, 1])
        if kind.has_events:
            reading = 1.0 * (reading > 0)
            outcome = 1.0 * (rng.random(600) < 0.15 + 0.7 * reading)
        stays = (arm == 0) | (reading > 0) | (rng.random(600) < 0.3)
        found.append(contrast(evidence_of(Averages(), x, arm, reading, outcome, stays, kind, sign))[0])
    # Among those who stay, the drug seems to add 0.34, or 0.19 to the risk.
    assert_sample_mean(found, 0.0, detects=0.15)


def test_an_incremental_fit_always_sees_its_own_rows_again():
    x, arm, reading, outcome = trial(2, 120)
    evidence = evidence_of(Averages(), x, arm, reading, outcome, np.arange(120) < 10)
    for n in range(10, 120):
        evidence.observe(n, outcome[n])
        assert len(evidence.model.seen) == n + 1


class Witness(Everyone):
    taught: ClassVar[list] = []

    def rule(self, data):
        others = data.unfinished.order if hasattr(data, "unfinished") else data.order[:0]
        self.taught.append((data.order, others))
        return super().rule(data)


def test_a_fold_learns_from_the_readings_of_earlier_patients_and_of_nobody_later():
    population = {
        "kind": "formula",
        "covariates": {"x": "normal"},
        "arms": {"control": "0", "drug": "x"},
        "visits": {"early": {"at": 1, "arms": "0"}},
    }
    operations = {"outcome_delay": 2, "dropout": 0.3}
    run(Witness(estimator="linear"), patients=150, population=population, operations=operations)
    *folds, (known, lost) = sorted(Witness.taught, key=lambda each: len(each[0]))
    assert sorted([*known, *lost]) == list(range(150))
    assert folds
    for own, others in folds:
        assert sorted([*own, *others]) == list(range(known[len(own)]))
