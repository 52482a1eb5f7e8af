"""Simtrial's speed is measured against these scripts, which one would write without it."""

import random
import warnings

import numpy as np
import simpy
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from simtrial import Population


class ArmModel:
    """This model is refitted at each outcome, and its hyperparameters at each 25% of growth."""

    def __init__(self, dimension: int) -> None:
        self.kernel = ConstantKernel() * RBF(np.ones(dimension)) + WhiteKernel()
        self.x: list[np.ndarray] = []
        self.outcomes: list[float] = []
        self.tuned_at = 0

    def fit(self) -> None:
        tune = len(self.x) >= 1.25 * self.tuned_at
        self.process = GaussianProcessRegressor(self.kernel, optimizer="fmin_l_bfgs_b" if tune else None)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self.process.fit(np.array(self.x), self.outcomes)
        if tune:
            self.kernel, self.tuned_at = self.process.kernel_, len(self.x)

    def mean_and_deviation(self, x: np.ndarray) -> tuple[float, float]:
        mean, deviation = self.process.predict(x[None], return_std=True)
        return mean[0], max(deviation[0] ** 2 - self.kernel.k2.noise_level, 0) ** 0.5


def published_rule(population: Population, seed: int, patients: int = 450, run_in: int = 50) -> float:
    """Run one trial of the published rule on scikit-learn, and return its regret."""
    rng = np.random.default_rng(seed)
    arrivals, test = population.draw(50 * patients, rng), population.draw(10_000, rng)
    models = [ArmModel(arrivals.shape[1]) for _ in range(2)]
    enrolled = 0
    for x, means in zip(arrivals.to_numpy(), population.means(arrivals).to_numpy(), strict=True):
        if enrolled >= run_in:
            (control, control_sd), (treated, treated_sd) = (model.mean_and_deviation(x) for model in models)
            if abs(treated - control) > 3 * (control_sd + treated_sd):
                continue
        arm = int(rng.integers(2))
        models[arm].x.append(x)
        models[arm].outcomes.append(means[arm] + rng.standard_normal())
        enrolled += 1
        for model in models if enrolled == run_in else [models[arm]] if enrolled > run_in else []:
            model.fit()
        if enrolled == patients:
            break
    truth = population.means(test).to_numpy()
    chosen = np.argmax([model.process.predict(test.to_numpy()) for model in models], axis=0)
    return float((truth.max(axis=1) - truth[np.arange(len(test)), chosen]).mean())


def bare_queue(patients: int, screeners: int, screening_days: float, outcome_days: float) -> list[tuple]:
    """Run a SimPy model with one arrival a day, a queue for screeners, and five logged events a patient."""
    env, rng, log = simpy.Environment(), random.Random(1), []
    desk = simpy.Resource(env, screeners)

    def visit(number: int):
        log.append((env.now, "arrived", number))
        with desk.request() as turn:
            yield turn
            log.append((env.now, "screening_started", number))
            yield env.timeout(rng.expovariate(1 / screening_days))
        log.append((env.now, "screened", number))
        log.append((env.now, "randomized", number))
        yield env.timeout(outcome_days)
        log.append((env.now, "outcome", number))

    def arrivals():
        for number in range(patients):
            yield env.timeout(rng.expovariate(1))
            env.process(visit(number))

    env.process(arrivals())
    env.run()
    return log
