"""Check `gp`'s joint posterior and the average effect under `thompson`, for docs/background/method.md."""

import numpy as np
from measured import Rows, main, percent, run
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

import simtrial
from policies.estimators.gp import GaussianProcess
from populations import scenarios
from simtrial.contracts import Data, Setting

NEW_PATIENTS = 200


def correlation_errors(scenario: int, patients: int) -> tuple[float, float]:
    """Return the root mean square and the largest error beside scikit-learn, over pairs of new patients."""
    population, rng = getattr(scenarios, f"Scenario{scenario}")(), np.random.default_rng(scenario)
    drawn, order = population.draw(patients + NEW_PATIENTS, rng), np.arange(patients)
    outcomes = population.outcomes(population.means(drawn).to_numpy(), rng)
    x, new = np.split(drawn.to_numpy(), [patients])
    data = Data(x, order % 2, outcomes[order, order % 2], order)
    model = GaussianProcess().begin(Setting(arms=("a", "b"), features=tuple(drawn), patients=patients))
    model.fit(data)
    loadings, errors = model.joint_posterior(new).loadings / model.scaling.outcome_unit, []
    for arm, posterior in enumerate(model.posteriors):
        signal, noise, *lengths = np.exp(posterior.hyperparameters)
        exact = GaussianProcessRegressor(ConstantKernel(signal) * RBF(lengths), alpha=noise, optimizer=None)
        exact.fit(model.scaling.features(x[arm::2]), data.outcome[arm::2])
        covariance = exact.predict(model.scaling.features(new), return_cov=True)[1]
        deviations = np.sqrt(covariance.diagonal())
        errors.append((loadings[:, arm] @ loadings[:, arm].T - covariance) / np.outer(deviations, deviations))
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.abs(errors).max())


def coverage(effect: float, floor: float, replicates: int) -> tuple[str, str]:
    """Return the share of trials with an interval for the average effect, and its coverage."""
    study = simtrial.Study(
        patients=200,
        replicates=replicates,
        population={
            "kind": "formula",
            "covariates": {"marker": {"kind": "uniform", "low": -1, "high": 1}},
            "arms": {"control": "marker", "treated": f"marker + {effect}"},
        },
        policies={"thompson": {"kind": "thompson", "estimator": "linear", "floor": floor}},
    )
    trials = run(study, f"thompson, {effect}, {floor}").trials.dropna(subset="effect")
    covered = (trials.effect_lower <= effect) & (effect <= trials.effect_upper)
    return f"{len(trials) / replicates:.1%}", percent(covered)


def correlations() -> Rows:
    yield ["scenario", "patients", "root mean square", "largest"]
    for patients in (50, 450):
        for scenario in range(1, 7):
            yield [scenario, patients, *(f"{each:.2g}" for each in correlation_errors(scenario, patients))]


def thompson(trials: int = 300) -> Rows:
    yield ["effect", "floor", "with an interval", "covers, %"]
    yield from (
        [effect, floor, *coverage(effect, floor, trials)] for floor in (0, 0.1) for effect in (0, 0.2)
    )


if __name__ == "__main__":
    main([], only_printed=[correlations, thompson])
