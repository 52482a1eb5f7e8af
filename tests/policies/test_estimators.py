"""What every published estimator owes its policy, and what is special to `owl` and `sklearn`."""

from dataclasses import replace

import numpy as np
import pytest
from by_hand import arrivals, drive, evidence_of, randomized, setting_for
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from policies.estimators.bootstrap import BootstrapEnsemble
from policies.estimators.owl import WeightedSvm
from policies.everyone import Everyone
from policies.interval import Interval

UPDATING = ["gp", "kernel", "kernel-dr", {"kind": "kernel-dr", "working_model": "linear"}, "linear", "glm"]
WITH_INTERVAL = [*UPDATING, {"kind": "sklearn", "members": 4, "parameters": {"min_samples_leaf": 5}}]
RESIDUAL_OWL = {"kind": "owl", "weights": "residual"}
ALL = [*WITH_INTERVAL, "owl", RESIDUAL_OWL]
RAW = [{"kind": kind, "standardize": False} for kind in ("gp", "kernel", "kernel-dr")]


def begun(options, seed=0, **setting):
    return Everyone(estimator=options).estimator.begin(setting_for(**setting), seed)


@pytest.mark.parametrize("options", [*WITH_INTERVAL, RESIDUAL_OWL], ids=str)
def test_learns_the_best_of_three_arms_net_of_cost_under_unequal_allocation(options):
    data = randomized(*arrivals(1, 1200, arms=3, noise=0.3))
    data = data[(data.arm == 0) | (data.order % 2 == 0)]
    costs = (0.0, 0.5, 1.0)
    model = begun(options, arms=3, allocation=(2, 1, 1), delta=costs).fitted(data)
    new = arrivals(2, 500)[0]
    gains = np.arange(3) * new[:, [0]] - costs
    chosen = (model.means(new) - costs).argmax(axis=1)
    # Giving the best single arm to all loses 0.125, and so does ignoring the costs.
    # Between seeds each loss averages under 0.02 with SD under 0.006. False alarm: under 1 in 10,000.
    assert np.mean(gains.max(axis=1) - gains[np.arange(500), chosen]) < 0.06
    np.testing.assert_allclose(model.predict(new).means, model.means(new), atol=1e-8)


def test_owl_with_outcome_weights_learns_a_clear_rule_net_of_cost():
    # These weights need thousands of patients unless the arms differ by much of the outcome's range.
    x, _ = arrivals(1, 600)
    best, costs = np.digitize(x[:, 0], [-0.3, 0.3]), (0.0, 2.0, 4.0)
    model = begun("owl", arms=3, delta=costs).fitted(randomized(x, np.eye(3)[best] + costs))
    # Between seeds the share averages 0.97 with SD 0.011. False alarm: under 1 in 10,000.
    assert np.mean((model.means(x) - costs).argmax(axis=1) == best) > 0.9


AWKWARD = {
    "constant feature": lambda x, y: (x * [1, 0, 1] + 0.1, y),
    "all features constant": lambda x, y: (0 * x, y),
    "duplicated feature": lambda x, y: (x[:, [0, 0, 1]], y),
    "categories only": lambda x, y: (np.eye(3)[x.argmax(axis=1)], y),
    "equal outcomes": lambda x, y: (x, 0 * y + 0.1),
    "one event": lambda x, y: (x, 1.0 * (y == y.max())),
    "no noise": lambda x, y: (x, x[:, 0]),
    "wild outlier": lambda x, y: (np.where(x == x.max(), 1e9, x), np.where(y == y.max(), 1e9, y)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", ALL + RAW, ids=str)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_no_nan(options, case):
    data = randomized(*arrivals(3, 44, features=3))
    x, outcome = AWKWARD[case](data.x, data.outcome)
    data, estimator = replace(data, x=x, outcome=outcome), begun(options, features=3)
    for count in (0, 1, 4, 40, 44):
        model, new = estimator.fitted(data[:count]), np.vstack([x, x + 1])
        means, spreads = model.predict(new)
        assert all(np.isfinite(part).all() for part in model.joint_posterior(new) or ())
        assert np.isfinite(means).all()
        assert (spreads >= 0).all()


@pytest.mark.parametrize("options", WITH_INTERVAL, ids=str)
def test_units_change_no_decision(options):
    x, potential = arrivals(4, 160, features=3, noise=0.2)
    x[:, 0], x[:, 2] = np.round(60 + 20 * x[:, 0]), x[:, 2] > 0.5
    policy = Interval(estimator=options, run_in=20)
    chances = drive(policy, x, potential).chances
    assert policy.traits().unit_invariant
    assert 0 in chances
    assert drive(policy, x * [365.25, 0.001, 1] + [0, 32, 1], 1000 * potential + 1e5).chances == chances


@pytest.mark.parametrize("weights", ["outcome", "residual"])
def test_units_do_not_change_the_rule_of_owl(weights):
    x, potential = arrivals(5, 150)
    rules = [
        begun({"kind": "owl", "weights": weights}).fitted(randomized(*pair)).means(pair[0]).argmax(axis=1)
        for pair in [(x, potential), (x * [365.25, 1], 1000 * potential - 77)]
    ]
    np.testing.assert_array_equal(*rules)


@pytest.mark.parametrize("options", UPDATING, ids=str)
def test_pending_patients_narrow_the_spread_where_they_are_and_leave_no_trace(options):
    evidence = evidence_of(begun(options), randomized(*arrivals(6, 60)), impute=True)
    here_and_far = np.array([[0.9, 0.9], [-0.9, -0.9]])
    before = evidence.model.predict(here_and_far).spreads[:, 0, 1]
    orders = [evidence.enroll(here_and_far[0], arm % 2) for arm in range(40)]
    here, far = evidence.model.predict(here_and_far).spreads[:, 0, 1] / before
    # Between seeds each ratio lies at least 3.8 SD from 0.6. False alarm: 3 in 10,000 in all.
    assert here < 0.6 < far < 1 + 1e-9
    for order in orders:
        evidence.lose(order)
    np.testing.assert_array_equal(evidence.model.predict(here_and_far).spreads[:, 0, 1], before)


def test_owl_margins_are_those_of_a_weighted_support_vector_machine():
    x, potential = arrivals(7, 80)
    signed = potential[:, 1]
    machine = SVC(C=2, gamma=0.5, tol=1e-6).fit(x, signed > 0, sample_weight=abs(signed) / abs(signed).mean())
    np.testing.assert_allclose(WeightedSvm(x, signed, 2).margins(x), machine.decision_function(x), atol=0.05)


def test_bootstrap_spread_of_an_average_is_its_standard_error():
    data = randomized(*arrivals(8, 200))
    model = BootstrapEnsemble(regressor=DummyRegressor(), members=300).begin(setting_for()).fitted(data)
    expected = np.sqrt(sum(data.outcome[data.arm == arm].var() / 100 for arm in (0, 1)))
    # An SD from 300 members has a relative error of 1 / √600, and the limit is 3.7 of those.
    # False alarm: 2 in 10,000. Leaving out one arm's variance would cost 29%.
    assert model.predict(data.x[:1]).spreads[0, 0, 1] == pytest.approx(expected, rel=0.15)


def test_bootstrap_is_seeded_and_refits_only_as_the_sample_grows():
    data = randomized(*arrivals(9, 130))
    options = {"kind": "sklearn", "regressor": "sklearn.tree.ExtraTreeRegressor", "members": 3}
    first, again, other = (begun(options, seed).fitted(data[:100]) for seed in (1, 1, 2))
    means = first.means(data.x)
    assert not np.array_equal(other.means(data.x), means)
    np.testing.assert_array_equal(again.fitted(data[:120]).means(data.x), means)
    assert not np.array_equal(again.fitted(data).means(data.x), means)


def test_bootstrap_waits_until_its_regressor_can_be_fitted():
    options = {"regressor": "KNeighborsRegressor", "parameters": {"n_neighbors": 20}, "members": 2}
    trial = drive(Interval(estimator={"kind": "sklearn", **options}, run_in=0), *arrivals(10, 60))
    assert trial.decisions[38].estimate is None
    assert trial.decisions[-1].estimate is not None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressor": "RandomForrestRegressor"}, "Did you mean 'RandomForestRegressor'"),
        ({"regressor": "LogisticRegression"}, "no regressor"),
        ({"regressor": "os.system"}, "no regressor"),
        ({"regressor": LogisticRegression()}, "no regressor"),
        ({"regressor": "Ridge", "parameters": {"alfa": 1}}, "alfa"),
        ({"regressor": "Ridge", "parameters": {"alpha": -1}}, "alpha"),
    ],
)
def test_bootstrap_refuses_what_cannot_be_fitted(options, message):
    with pytest.raises(ValueError, match=message):
        BootstrapEnsemble(**options).check(setting_for())
