"""Evaluate and maximize the marginal likelihood of a squared-exponential Gaussian process.

Hyperparameters are one vector of logarithms: the signal's variance, the noise's, and a length a feature.
"""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

from policies.estimators.squared_exponential import lift, lower_correlation
from simtrial.contracts import Floats

# As multiples of the outcome's variance. Without a floor on the signal, an arm whose mean happens to lie
# near the prior's would claim to know that mean exactly.
_SIGNAL_BOUNDS = (0.1, 1e3)
_NOISE_BOUNDS = (1e-4, 10.0)
# In standard deviations of the feature.
_LENGTH_BOUNDS = (0.05, 1e3)
# A step that gains less log-likelihood than this ends the search.
_NEGLIGIBLE_GAIN = 0.01
_MOST_STEPS = 60
# LAPACK inverts a triangle with more rows than this more slowly than it multiplies its halves.
_LARGEST_WHOLE = 64


def cholesky(signal: Floats, noise: float) -> Floats:
    """Return the lower factor of the outcomes' covariance. Only the lower triangle of `signal` is read."""
    covariance = signal.copy(order="F")
    covariance.flat[:: len(signal) + 1] += noise
    factor, failure = lapack.dpotrf(covariance, lower=True, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError("the covariance of the Gaussian process is not positive definite")
    return np.asarray(factor)


def inverse_triangle(factor: Floats) -> Floats:
    """Invert a lower triangular matrix, which may be overwritten."""
    if len(factor) <= _LARGEST_WHOLE:
        return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
    top, bottom = slice(len(factor) // 2), slice(len(factor) // 2, None)
    first, second = inverse_triangle(factor[top, top]), inverse_triangle(factor[bottom, bottom])
    corner = blas.dtrmm(-1.0, first, factor[bottom, top], side=1, lower=True)
    factor[bottom, top] = blas.dtrmm(1.0, second, corner, lower=True, overwrite_b=True)
    factor[top, top], factor[bottom, bottom] = first, second
    return factor


def negative_log_likelihood(hyperparameters: Floats, x: Floats, outcome: Floats) -> tuple[float, Floats]:
    """Return the negative log marginal likelihood and its gradient."""
    scales = np.exp(hyperparameters)
    lifted = lift(x / scales[2:])
    signal = lower_correlation(lifted)
    signal *= scales[0]
    factor = cholesky(signal, scales[1])
    weights = lapack.dpotrs(factor, outcome, lower=True)[0]
    value = 0.5 * (outcome @ weights + len(x) * np.log(2 * np.pi)) + np.log(factor.diagonal()).sum()

    # Each derivative is half the sum, over all cells, of K⁻¹ − ww' times the derivative of K.
    inverse = lapack.dlauum(inverse_triangle(factor), lower=True, overwrite_c=True)[0]
    difference = blas.dsyr(-1.0, weights, lower=True, a=inverse, overwrite_a=True)
    gradient = np.empty(len(scales))
    gradient[1] = 0.5 * scales[1] * difference.trace()
    difference *= signal
    products = blas.dsymm(1.0, difference, lifted[:, 1:], lower=True)
    points, row_sums = lifted[:, 2:], products[:, :1]
    gradient[0] = 0.5 * row_sums.sum()
    gradient[2:] = np.vecdot(points.T, (points * row_sums - products[:, 1:]).T)
    return float(value), gradient


def cold_start(x: Floats, outcome: Floats, variance: float) -> Floats:
    """Return starting values with short lengths. From long ones, the search takes curves for noise."""
    lengths = np.full(x.shape[1], np.sqrt(x.shape[1]))
    return np.log([max(float(np.mean(outcome**2)), variance), variance / 3, *lengths.tolist()])


def maximize(start: Floats, x: Floats, outcome: Floats, variance: float) -> tuple[float, Floats]:
    """Return the negative log-likelihood at a local maximum, and the hyperparameters there.

    `x` is in standard deviations, and `variance` is that of the outcomes on all arms.
    """
    bounds = np.log([_SIGNAL_BOUNDS, _NOISE_BOUNDS, *[_LENGTH_BOUNDS] * x.shape[1]])
    bounds[:2] += np.log(variance)
    # Roughly each parameter's standard error. In these units the optimizer's first steps are of a good size.
    steps = np.full(len(start), min(0.5, 3 / np.sqrt(len(x))))
    steps[:2] = 0.7, np.sqrt(2 / len(x))
    values: list[float] = []

    def objective(position: Floats) -> tuple[float, Floats]:
        value, gradient = negative_log_likelihood(position * steps, x, outcome)
        values.append(value)
        # L-BFGS-B's tolerance is relative. Near this offset it is in effect absolute.
        return value - values[0] + 1e5, gradient * steps

    result = minimize(
        objective,
        np.clip(start, *bounds.T) / steps,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds / steps[:, None],
        options={"ftol": _NEGLIGIBLE_GAIN / 1e5, "gtol": 0.03, "maxiter": _MOST_STEPS},
    )
    return result.fun - 1e5 + values[0], result.x * steps
