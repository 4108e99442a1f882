"""Every filter against the density of all observations as one normal vector, on random systems."""

import jax
import numpy as np
import pytest
from references import with_gaps
from scipy import linalg, stats

from dsgejax.filtering.kalman.constant_gain import constant_gain_log_likelihood
from dsgejax.filtering.kalman.doubling import doubling_log_likelihood
from dsgejax.filtering.kalman.general import general_log_likelihood
from dsgejax.filtering.kalman.start import Start
from dsgejax.solver import StateSpace


def random_case(seed, states, series, shocks, periods):
    random = np.random.default_rng(seed)
    A, B, C, D = (random.normal(size=(rows, n)) for rows in (states, series) for n in (states, shocks))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max(initial=0.1)
    system = StateSpace(A, B / 9, C / 9, D + 4 * np.eye(series, shocks), random.normal(size=series))
    P = linalg.solve_discrete_lyapunov(A, system.B @ system.B.T) if states else A
    return system, P, random.normal(size=(periods, series))


def joint_density(system, P, y):
    A, B, C, D, mean = system
    state, rows = np.eye(len(A), len(A) + len(y) * B.shape[1]), []
    for shocks in np.split(np.eye(state.shape[1])[len(A) :], len(y)):
        rows.append(C @ state + D @ shocks)
        state = A @ state + B @ shocks
    seen = np.vstack(rows)[~np.isnan(y).ravel()]
    variance = seen @ linalg.block_diag(P, np.eye(len(y) * B.shape[1])) @ seen.T
    return stats.multivariate_normal.logpdf((y - mean)[~np.isnan(y)], cov=variance)


@pytest.mark.parametrize(
    ("states", "series", "shocks", "periods", "presample", "gaps"),
    [
        (4, 2, 2, 45, 0, False),
        (3, 3, 3, 32, 11, False),
        (5, 1, 1, 3, 1, False),
        (2, 2, 2, 1, 0, False),
        (0, 2, 2, 9, 2, False),
        (4, 2, 5, 21, 3, False),
        (4, 3, 3, 22, 5, True),
        (3, 2, 4, 13, 0, True),
    ],
)
def test_all_filters_give_the_joint_density(states, series, shocks, periods, presample, gaps):
    for seed in range(5):
        system, P, y = random_case(seed, states, series, shocks, periods)
        if gaps:
            y = with_gaps(y)
            y[7] = np.nan
        expected = joint_density(system, P, y) - (joint_density(system, P, y[:presample]) if presample else 0)
        found = [doubling_log_likelihood(system, P, y, presample, gaps)]
        found.append((general_log_likelihood(system, Start(P, None), y, presample, 4 if gaps else 1), True))
        if series == shocks and not gaps:
            found.append(constant_gain_log_likelihood(system, P, y, presample))
        for value, exact in found:
            assert exact
            assert value == pytest.approx(expected, rel=1e-11)


def test_the_constant_gain_knows_when_rounding_has_spoilt_it():
    y, errors = np.random.default_rng(0).normal(size=(40, 1)), []
    for theta in np.linspace(0.9, 2.5, 60):  # a moving average, which beyond one hides its shocks
        system = StateSpace(*np.reshape([0, 1, theta, 1], (4, 1, 1)), np.zeros(1))
        value, exact = constant_gain_log_likelihood(system, np.eye(1), y, 0)
        errors.append((exact, abs(value / joint_density(system, np.eye(1), y) - 1)))
    assert max(error for exact, error in errors if exact) < 1e-9
    assert max(error for exact, error in errors if not exact) > 1e-3


@pytest.mark.parametrize("gaps", [False, True])
def test_the_depth_grows_with_the_log_of_the_sample(gaps):
    def operations(periods):
        system, P, y = random_case(0, 2, 1, 1, periods)
        traced = (
            doubling_log_likelihood.trace(system, P, y, 0, True)
            if gaps
            else constant_gain_log_likelihood.trace(system, P, y, 0)
        )
        assert not {"scan", "while"} & {step.primitive.name for step in traced.jaxpr.eqns}
        return len(traced.jaxpr.eqns)

    short, medium, long = map(operations, (32, 128, 512))
    assert long - medium == medium - short


def test_gradients_of_the_filters_agree():
    system, P, y = random_case(1, 4, 2, 2, 19)
    fast = jax.jit(jax.grad(lambda s: constant_gain_log_likelihood(s, P, y, 3)[0]))(system)
    general = jax.jit(jax.grad(lambda s: general_log_likelihood(s, Start(P, None), y, 3, 4)))(system)
    for found, expected in zip(fast, general, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
