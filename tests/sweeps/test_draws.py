"""Prior draws against SciPy's distributions, and grids."""

import numpy as np
import pytest
from scipy import stats
from sweep_models import PRICE

import dsgejax as dj

PRIORS = {
    "rho": (dj.Beta(0.5, 0.2, lower=0.4), stats.beta(2.625, 2.625)),
    "sigma": (dj.Gamma(2, 1, upper=2.5), stats.gamma(4, scale=0.5)),
    "phi": (dj.Normal(0, 1, lower=4), stats.norm()),
    "a": (dj.InverseGamma2(1, 0.5), stats.invgamma(6, scale=5)),
    "b": (dj.Uniform(-1, 3), stats.uniform(-1, 4)),
}
MODEL = PRICE.replace(priors={name: prior for name, (prior, _) in PRIORS.items()})


@pytest.mark.parametrize(("method", "largest_gap"), [("random", 0.02), ("sobol", 0.0002)])
def test_draws_follow_the_truncated_priors_independently(method, largest_gap):
    draws = dj.sample_prior(MODEL, 2**13, method=method)
    assert list(draws) == list(PRIORS)
    for name, (prior, distribution) in PRIORS.items():
        lower, upper = distribution.cdf(prior.bounds)
        shares = (distribution.cdf(draws[name]) - lower) / (upper - lower)
        assert shares.min() > 0 and shares.max() < 1
        assert stats.kstest(shares, "uniform").statistic < largest_gap, name
    assert np.abs(np.corrcoef(list(draws.values())) - np.eye(5)).max() < 0.04


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_the_seed_alone_decides_the_draws(method):
    few, many = (dj.sample_prior(MODEL, n, seed=3, method=method) for n in (10, 1000))
    other = dj.sample_prior(MODEL, 10, seed=4, method=method)
    for name in PRIORS:
        np.testing.assert_array_equal(few[name], many[name][:10])
        assert (few[name] != other[name]).all()


def test_a_grid_has_an_axis_for_each_parameter():
    points = dj.grid({"rho": [0.1, 0.2], "phi": [1, 2, 3]})
    assert points["rho"].shape == (2, 3)
    assert (points["rho"][1, 2], points["phi"][1, 2]) == (0.2, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dj.sample_prior(MODEL, 0), "`n` must be a whole number"),
        (lambda: dj.sample_prior(MODEL, 1e3), "`n` must be a whole number"),
        (lambda: dj.sample_prior(MODEL, 5, seed=-1), "`seed`"),
        (lambda: dj.sample_prior(MODEL, 5, method="Sobol"), "Did you mean 'sobol'"),
        (lambda: dj.sample_prior("sw07", 5), "load_model"),
        (lambda: dj.sample_prior(PRICE.replace(priors={}), 5), "no priors"),
        (lambda: dj.sample_prior(PRICE.replace(priors={"rho": dj.Flat()}), 5), "flat prior of 'rho'"),
        (lambda: dj.grid({}), "needs a dict"),
        (lambda: dj.grid({"rho": 0.5}), "list of values for 'rho'"),
        (lambda: dj.grid({"rho": ["high"]}), "real numbers"),
    ],
)
def test_bad_requests_are_explained(call, message):
    with pytest.raises(dj.ModelError, match=message):
        call()
