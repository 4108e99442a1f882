"""A tiny model, its seeded data and one posterior, which tests share so that they compile once."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

import dsgejax as dj

TRUTH = {"mu": 1.0, "rho": 0.7, "sigma": 0.5}
SETTINGS = {"draws": 400, "chains": 4, "progress": False}


def equations(lag, now, lead, shock, p):
    return {"state": now.x - p.rho * lag.x - p.sigma * shock.e, "level": now.y - p.mu - now.x}


MODEL = dj.Model(
    equations,
    variables=["x", "y"],
    shocks=["e"],
    parameters=TRUTH,
    steady_state=lambda p: {"x": 0, "y": p.mu},
    observables=["y"],
    priors={"mu": dj.Normal(1, 0.5), "rho": dj.Beta(0.6, 0.15), "sigma": dj.InverseGamma(0.5, 0.25)},
    name="ar1",
)


def data(seed=0, periods=80):
    """Quarters of `y`, simulated at the true parameters without the library."""
    shocks, (mu, rho, sigma) = np.random.default_rng(seed).standard_normal(periods), TRUTH.values()
    x = [sigma * shocks[0] / np.sqrt(1 - rho**2)]
    for shock in shocks[1:]:
        x.append(rho * x[-1] + sigma * shock)
    return pd.DataFrame({"y": mu + np.array(x)}, pd.period_range("2000Q1", periods=periods, freq="Q"))


@cache
def posterior():
    """The posterior of `MODEL` given `data()`. Tests must not change it."""
    return dj.estimate(MODEL, data(), **SETTINGS)


def log_likelihood(mu, rho, sigma):
    """That of `data()`, in closed form, for arrays of parameters."""
    y = data().y.to_numpy()
    squares = (1 - rho**2) * (y[0] - mu) ** 2
    squares = squares + sum((now - mu - rho * (before - mu)) ** 2 for before, now in pairwise(y))
    return (np.log(1 - rho**2) - len(y) * np.log(2 * np.pi * sigma**2) - squares / sigma**2) / 2


def log_posterior(*values):
    priors = zip(MODEL.priors.values(), values, strict=True)
    return log_likelihood(*values) + sum(prior.distribution().logpdf(x) for prior, x in priors)


@cache
def _grid():
    axes = np.linspace(-0.5, 3, 141), np.arange(0.3025, 1, 0.005), np.linspace(0.3, 0.8, 51)
    points = np.meshgrid(*axes, indexing="ij", sparse=True)
    return points, log_posterior(*points) + sum(np.log(axis[1] - axis[0]) for axis in axes)


def by_quadrature():
    """The posterior's means and standard deviations, and the log marginal likelihood."""
    points, logs = _grid()
    mean, square = (np.array([np.sum(special.softmax(logs) * x**k) for x in points]) for k in (1, 2))
    return mean, np.sqrt(square - mean**2), special.logsumexp(logs)


def assert_agrees_with_quadrature(posterior):
    (mean, std, evidence), summary = by_quadrature(), posterior.summary()
    assert np.all(np.abs(summary["mean"] - mean) < 4 * std / np.sqrt(summary["ess_bulk"]))
    np.testing.assert_allclose(summary["std"], std, rtol=0.1)
    for method, (value, error) in posterior.marginal_likelihoods().iterrows():
        assert abs(value - evidence) < 4 * error < 0.8, method


def marginal_of_mu():
    points, logs = _grid()
    return points[0].ravel(), special.softmax(logs).sum(axis=(1, 2))
