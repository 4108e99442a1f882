"""The skew's map against its definition, and its fit and the samplers on densities that are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.mcmc.hmc import HMCState
from blackjax.mcmc.metrics import default_metric
from references import assert_close
from scipy import stats
from small_runs import MODEL, data

from dsgejax.filtering import likelihood_of
from dsgejax.inference.samplers.chunk import StepInputs
from dsgejax.inference.samplers.metric import updated_skew
from dsgejax.inference.samplers.network import first_network
from dsgejax.inference.samplers.nuts import nuts_kernel
from dsgejax.inference.samplers.skew import Skew, no_skew
from dsgejax.inference.samplers.surrogate import WithSurrogate, surrogate_kernel

SKEW = Skew(np.array([1.0, -2.0, 0.0]), np.array([0.5, 3.0, 1.0]), np.array([0.6, -0.4, 0.0]))
POINTS = np.random.default_rng(0).normal(size=(50, 3)) * 4


def log_gamma(x):
    """The log density of the logs of independent gamma variables of shape 2."""
    return jnp.sum(2 * x - jnp.exp(x), axis=-1)


def test_the_map_is_sinh_arcsinh_and_zero_changes_no_bit():
    centre, scale, amount = SKEW
    moved = SKEW.transform(POINTS)[0]
    assert_close(moved, centre + scale * np.sinh(np.arcsinh((POINTS - centre) / scale) - amount), 1e-13)
    assert_close(SKEW.inverse.transform(moved)[0], POINTS, 1e-13)
    state = POINTS, POINTS[:, 0], POINTS[::-1]
    np.testing.assert_equal(no_skew(3).transform_position(state), state)


def test_what_is_carried_is_the_new_density_and_its_gradient():
    moved, *carried = SKEW.transform_position([POINTS, *jax.vmap(jax.value_and_grad(log_gamma))(POINTS)])
    for found, expected in zip(
        carried, jax.vmap(jax.value_and_grad(SKEW.transform_density(log_gamma)))(moved), strict=True
    ):
        assert_close(found, expected, 1e-12)


@pytest.mark.parametrize("count", [200, 20_000])
def test_the_fit_straightens_a_skewed_density_and_leaves_a_normal(count):
    random, root = np.random.default_rng(1), np.array([[2, 0], [1.9, 0.3]])
    skewed, white = np.log(random.gamma(2, size=count)), random.normal(size=(count, 2))
    points = np.column_stack([skewed, -skewed[::-1], white @ root.T])
    slopes = 2 - np.exp(skewed)
    gradients = np.column_stack([slopes, -slopes[::-1], -white @ np.linalg.inv(root)])
    skew, covariance = updated_skew(np.cov(points.T), points, gradients)
    exact = np.log(stats.gamma.ppf((np.arange(10_000) + 0.5) / 10_000, 2))[:, None] * [1, -1, 0, 0]
    assert stats.skew(exact[:, 0]) < -0.7
    assert np.abs(stats.skew(skew.transform(exact)[0][:, :2])).max() < 0.2
    assert np.abs(skew.amount[2:]).max() < 0.01
    assert_close(covariance[2:, 2:], root @ root.T, 0.02)


def test_chains_that_have_not_moved_give_no_skew():
    skew, covariance = updated_skew(np.eye(3), np.tile(POINTS[0], (1, 8, 1)), np.tile(POINTS[1], (1, 8, 1)))
    assert_close(skew.amount, np.zeros(3))
    assert_close(covariance, np.eye(3))


class LogGamma(WithSurrogate):
    def __call__(self, point, key=None):
        return log_gamma(point)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [nuts_kernel, surrogate_kernel], ids=["nuts", "surrogate"])
def test_steps_keep_the_density_under_a_wrong_skew(kernel):
    random, metric = np.random.default_rng(2), default_metric(jnp.eye(3))
    guide = {"network": first_network(3, random), "centre": np.zeros(3), "whitening": np.eye(3), "power": 1.0}
    density, start = LogGamma(likelihood_of(MODEL, data()), **guide), np.log(random.gamma(2, size=(2000, 3)))

    def walk(point, key):
        def step(number, state):
            inputs = StepInputs(jax.random.fold_in(key, number), number, 0.3, 5.0, metric, SKEW)
            return kernel(density, state, inputs)[0]

        return jax.lax.fori_loop(0, 100, step, HMCState(point, *jax.value_and_grad(log_gamma)(point)))

    end = jax.jit(jax.vmap(walk))(start, jax.random.split(jax.random.key(0), len(start)))
    assert abs(np.corrcoef(start.ravel(), end.position.ravel())[0, 1]) < 0.2
    assert stats.kstest(np.exp(end.position), stats.gamma(2).cdf).pvalue.min() > 0.01
    assert_close(end.logdensity, log_gamma(end.position), 1e-12)
