"""The surrogate sampler is exact whatever its network has learnt, and Metropolis whatever its noise."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import assert_close
from small_runs import MODEL, assert_agrees_with_quadrature, data, log_posterior

import dsgejax as dj
from dsgejax.filtering import Evaluation, Likelihood, likelihood_of
from dsgejax.inference import sample_posterior
from dsgejax.inference.density import Density
from dsgejax.inference.samplers import surrogate
from dsgejax.inference.samplers.metropolis import Metropolis
from dsgejax.inference.saved.folder import RunFolder

pytestmark = pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")

OPTIONS = {"sampler": "surrogate", "progress": False}


@pytest.fixture(scope="module")
def posterior():
    return dj.estimate(MODEL, data(), draws=2000, **OPTIONS)


def test_it_agrees_with_quadrature_from_few_gradients(posterior):
    assert posterior.converged and "One draw in 100" in posterior.notes[-1]
    assert_agrees_with_quadrature(posterior)
    assert_close(posterior.statistics["lp"], log_posterior(*posterior.draws.values()))
    assert np.count_nonzero(posterior.statistics["n_steps"]) == 4 * 20


@pytest.mark.slow
def test_it_is_continued_in_its_learning_and_extended(posterior, tmp_path, monkeypatch):
    learn = surrogate.Surrogate._learn

    def interrupted(sampler, density, state):
        if state.rounds:
            raise KeyboardInterrupt
        return learn(sampler, density, state)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(surrogate.Surrogate, "_learn", interrupted)
        dj.estimate(MODEL, data(), draws=130, out=tmp_path, **OPTIONS)
    assert RunFolder(tmp_path, writes=False).state(dict)["rounds"] == 1
    for draws in (130, 250):
        found = dj.estimate(MODEL, data(), draws=draws, out=tmp_path, **OPTIONS)
        np.testing.assert_array_equal(found.draws.array, posterior.draws.array[..., :draws])
    assert "The surrogate fits" in (tmp_path / "report.html").read_text()


def shifted(distance):
    """In place of the fit: a normal that misses the posterior by some standard deviations."""

    def fitted(network, *_):
        bias = np.zeros_like(network.inner_bias)
        bias[0] = distance
        return eqx.tree_at(lambda each: each.inner_bias, network, bias)

    return fitted


@pytest.mark.slow
def test_a_wrong_surrogate_costs_efficiency_alone(monkeypatch):
    monkeypatch.setattr(surrogate, "fitted", shifted(0.7))
    posterior = dj.estimate(MODEL, data(), draws=2000, **OPTIONS)
    assert "One draw in 10 " in posterior.notes[-1]
    assert_agrees_with_quadrature(posterior)


@pytest.mark.slow
def test_a_useless_surrogate_is_named_and_nuts_takes_over(monkeypatch):
    monkeypatch.setattr(surrogate, "fitted", shifted(8))
    with pytest.warns(dj.ModelWarning, match="fits badly"):
        posterior = dj.estimate(MODEL, data(), draws=400, **OPTIONS)
    assert posterior.statistics["n_steps"].all() and posterior.converged


class Noisy(Likelihood):
    """An unbiased estimate whose noise grows with `rho`, which would bias a sampler that drew it afresh."""

    exact: Likelihood
    noisy: ClassVar[bool] = True

    def evaluate(self, free, key=None):
        noise = jnp.clip(1 + 6 * (free[1] - 0.75), 0, 1.6)
        return Evaluation(self.exact(free) + noise * jax.random.normal(key) - noise**2 / 2)

    def smooth_approximation(self):
        return self.exact


@pytest.mark.slow
def test_metropolis_is_exact_under_a_noisy_likelihood():
    density = Density(Noisy(MODEL, likelihood_of(MODEL, data())))
    posterior = sample_posterior(
        density, Metropolis(draws=6000, chains=4, seed=0, warmup=200, target_acceptance=0.9)
    )
    assert_agrees_with_quadrature(posterior)
    noise = float(posterior.notes[0].split("deviation of ")[1][:4])
    assert noise == pytest.approx(1 + 6 * (posterior.mean()["rho"] - 0.75), rel=0.3)
