import numpy as np
import pytest
from by_hand import arrivals, randomized, setting_for
from scipy.stats import loguniform
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

from policies.estimators.bootstrap import BootstrapEnsemble
from policies.estimators.forest import FlattenedForest

DATA = randomized(*arrivals(1, 40, noise=2))
ALPHAS = {"alpha": [0.1, 3, 10, 100]}
HIDDEN_DRAWS = {
    "shuffled folds": GridSearchCV(Ridge(), ALPHAS, cv=KFold(3, shuffle=True)),
    "random search": RandomizedSearchCV(Ridge(), {"alpha": loguniform(1, 99)}, n_iter=2, cv=ShuffleSplit(1)),
    "candidate in a grid": GridSearchCV(
        Pipeline([("last", Ridge())]), {"last": [ExtraTreeRegressor()]}, cv=2, n_jobs=2
    ),
    "global generator": make_pipeline(FunctionTransformer(lambda x: np.random.normal(x)), Ridge()),  # noqa: NPY002
}


def means(**options):
    return BootstrapEnsemble(members=3, **options).begin(setting_for(), 5).fitted(DATA).means(DATA.x)


@pytest.mark.parametrize("case", HIDDEN_DRAWS)
def test_hidden_draws_follow_the_seed_and_leave_the_global_generator_alone(case):
    answers = []
    for seed in (1, 2):
        np.random.seed(seed)  # noqa: NPY002
        answers.append(means(regressor=HIDDEN_DRAWS[case]))
        assert np.random.random() == np.random.RandomState(seed).random()  # noqa: NPY002
    np.testing.assert_array_equal(*answers)


def test_draws_that_no_seed_reaches_are_refused():
    regressor = make_pipeline(FunctionTransformer(lambda x: np.random.default_rng().normal(x)), Ridge())
    with pytest.raises(ValueError, match="two answers from one seed"):
        BootstrapEnsemble(regressor=regressor).check(setting_for())


def test_members_do_not_share_a_step_given_among_the_parameters():
    pipeline = Pipeline([("scale", StandardScaler()), ("last", DecisionTreeRegressor())])
    np.testing.assert_array_equal(
        means(regressor=pipeline, parameters={"last": Ridge()}),
        means(regressor=make_pipeline(StandardScaler(), Ridge())),
    )


@pytest.mark.parametrize(
    "make",
    [
        DecisionTreeRegressor,
        ExtraTreeRegressor,
        lambda: RandomForestRegressor(4),
        lambda: ExtraTreesRegressor(4),
    ],
)
def test_a_forest_laid_end_to_end_predicts_as_scikit_learn_does(make):
    x = np.round(DATA.x, 1)
    # The last has nothing to split, and many of the new patients lie on a threshold.
    regressors = [make().set_params(random_state=0).fit(x, y) for y in (DATA.outcome, x[:, 0], np.ones(40))]
    new = np.round(20 * arrivals(2, 200)[0]) / 20
    expected = [regressor.predict(new) for regressor in regressors]
    np.testing.assert_allclose(FlattenedForest.of(regressors).predict(new), expected, atol=1e-12)
