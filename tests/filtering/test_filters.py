"""Every filter against the density of all observations as one normal vector, on random systems."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import linalg, stats

from dsgejax.filtering.kalman.blocks.likelihood import Blocks, SettledBlocks
from dsgejax.filtering.kalman.blocks.schedule import pieces_of
from dsgejax.filtering.kalman.chandrasekhar import Chandrasekhar
from dsgejax.filtering.kalman.choice import fastest_form
from dsgejax.filtering.kalman.constant_gain import ConstantGain
from dsgejax.filtering.kalman.form import Conditions, FilterInputs
from dsgejax.filtering.kalman.plain import Plain, log_densities_by_period, plain_log_likelihood, smooth_shocks
from dsgejax.filtering.kalman.start import Start
from dsgejax.linalg import solve_lyapunov
from dsgejax.solver import StateSpace, VaryingStateSpace


def by(form, system, P, y, presample, missing=None):
    """A form's log-likelihood, and whether it is exact."""
    missing = np.zeros(y.shape, bool) if missing is None else missing
    conditions = Conditions(*system.B.shape, missing, presample)
    return form.log_likelihood(FilterInputs(system, Start(P, None), y), conditions)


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


def gaps_of(kind, periods, series):
    """Series `j` of the late ones starts `17 (j + 1)` periods late."""
    (t, j), random = np.indices((periods, series)), np.random.default_rng(1)
    patterns = {
        "none": t < 0,
        "scattered": (random.uniform(size=t.shape) < 0.15) | (t == 7),
        "ragged": t >= periods - j,
        "late": (t < 17 * (j + 1)) & (j < series - 1),
        "unseen": j == 0,
        "empty start": t < 18,
    }
    return np.any([patterns[each] for each in kind.split(", ")], axis=0)


@pytest.mark.parametrize(
    ("states", "series", "shocks", "periods", "presample", "gaps"),
    [
        (4, 2, 2, 145, 0, "none"),
        (3, 3, 3, 32, 11, "none"),
        (5, 1, 1, 3, 1, "none"),
        (2, 2, 2, 1, 0, "none"),
        (0, 2, 2, 9, 2, "none"),
        (0, 2, 3, 9, 2, "ragged"),
        (4, 2, 5, 81, 43, "none"),
        (4, 7, 7, 62, 5, "scattered"),
        (3, 2, 4, 43, 0, "scattered, empty start"),
        (4, 3, 3, 101, 20, "late, ragged"),
        (3, 6, 6, 90, 4, "late"),
        (3, 3, 2, 30, 0, "unseen"),
    ],
)
def test_all_filters_give_the_joint_density(states, series, shocks, periods, presample, gaps):
    missing = gaps_of(gaps, periods, series)

    @jax.jit
    def filters(system, P, y):
        found = [by(form, system, P, y, presample, missing) for form in (Blocks(), SettledBlocks())]
        found.append(
            (plain_log_likelihood(system, Start(P, None), y, presample, 1 + 3 * (periods % 2)), True)
        )
        if not missing.any():
            found.append(by(Chandrasekhar(), system, P, y, presample))
            found += [by(ConstantGain(), system, P, y, presample)] if series == shocks else []
        return found

    for seed in range(3):
        system, P, y = random_case(seed, states, series, shocks, periods)
        if gaps == "unseen":
            system = system._replace(D=system.D[::-1])
        y[missing] = np.nan
        expected = joint_density(system, P, y) - (joint_density(system, P, y[:presample]) if presample else 0)
        for value, exact in filters(system, P, y):
            assert exact
            assert value == pytest.approx(expected, rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("blocks", "gaps"), [(False, "none"), (True, "none"), (True, "scattered")])
def test_a_constant_gain_knows_when_rounding_has_spoilt_it(blocks, gaps):
    missing, errors = gaps_of(gaps, 80, 1), []
    y = np.where(missing, np.nan, np.random.default_rng(0).normal(size=(80, 1)))
    function = partial(by, Blocks() if blocks else ConstantGain(), missing=missing)
    compiled = jax.jit(lambda system: function(system, np.eye(1), y, 0))
    robust = jax.jit(lambda system: by(SettledBlocks(), system, np.eye(1), y, 0, missing)[0])
    for theta in np.geomspace(0.9, 30, 150):  # a moving average, which beyond one hides its shocks
        system = StateSpace(*np.reshape([0, 1, theta, 1], (4, 1, 1)), np.zeros(1))
        value, exact = compiled(system)
        expected = joint_density(system, np.eye(1), y)
        errors.append((exact, abs(value / expected - 1)))
        assert robust(system) == pytest.approx(expected, rel=1e-11)
    assert max(error for exact, error in errors if exact) < 1e-9
    assert np.nanmax([error for exact, error in errors if not exact]) > 1e-3


def test_chandrasekhar_knows_when_rounding_has_spoilt_it():
    y, errors = np.random.default_rng(0).normal(size=(40, 1)), []
    compiled = jax.jit(partial(by, Chandrasekhar()), static_argnums=3)
    for rho in 1 - np.geomspace(0.1, 1e-12, 45):
        system, P = (
            StateSpace(*np.reshape([rho, 1, rho, 1], (4, 1, 1)), np.zeros(1)),
            1 / ((1 - rho) * (1 + rho)),
        )
        expected = stats.norm.logpdf(y[0, 0], 0, P**0.5) + stats.norm.logpdf(y[1:] - rho * y[:-1]).sum()
        value, exact = compiled(system, np.full((1, 1), P), y, 0)
        errors.append((exact, abs(value / expected - 1)))
    assert max(error for exact, error in errors if exact) < 1e-10
    assert max(error for exact, error in errors if not exact) > 1e-8


def test_late_series_are_left_out_until_they_start_and_blocks_grow_with_the_sample():
    missing = np.zeros((1600, 7), bool)
    missing[:400, 2] = missing[-1, 0] = True
    early, late = pieces_of(missing, 20, 7, 4)
    assert (early.start, early.stop, late.start, late.stop) == (0, 400, 400, 1600)
    assert (early.series.tolist(), len(late.series)) == ([0, 1, 3, 4, 5, 6], 7)
    assert 40 < late.block < 200


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["none", "late, scattered"])
def test_gradients_of_the_filters_agree(gaps):
    system, _, y = random_case(1, 4, 2, 2, 39)
    y[missing := gaps_of(gaps, 39, 2)] = np.nan

    @jax.jit
    @jax.jacrev
    def gradients(system):
        P = solve_lyapunov(system.A, system.B @ system.B.T)
        found = [
            plain_log_likelihood(system, Start(P, None), y, 3),
            by(Blocks(), system, P, y, 3, missing)[0],
        ]
        others = [] if missing.any() else [Chandrasekhar(), ConstantGain()]
        return found + [by(each, system, P, y, 3)[0] for each in others]

    general, *others = gradients(system)
    for other in others:
        for found, expected in zip(other, general, strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def varying_case(seed, states, series, shocks, periods):
    """A system that is drawn anew for each period, a start, and data with gaps."""
    cases = [random_case([seed, period], states, series, shocks, 1) for period in range(periods)]
    random = np.random.default_rng(seed)
    matrices = (np.array(each) for each in zip(*(case[0] for case in cases), strict=True))
    system = VaryingStateSpace(*matrices, drift=random.normal(size=(periods, states)))
    y = np.where(gaps_of("scattered", periods, series), np.nan, random.normal(size=(periods, series)))
    return system, cases[0][1], y


def as_one_normal(system, y):
    """The observed cells, as a constant plus a loading on the first states and all shocks."""
    periods, states, shocks = system.B.shape
    level, state, constants, rows = np.zeros(states), np.eye(states, states + periods * shocks), [], []
    own_shocks = np.split(np.eye(state.shape[1])[states:], periods)
    for A, B, C, D, mean, drift, own in zip(*system, own_shocks, strict=True):
        constants.append(mean + C @ level)
        rows.append(C @ state + D @ own)
        level, state = drift + A @ level, A @ state + B @ own
    seen = ~np.isnan(y).ravel()
    return (y.ravel() - np.hstack(constants))[seen], np.vstack(rows)[seen]


@pytest.mark.parametrize("diffuse", [False, True], ids=["proper", "diffuse"])
def test_a_system_that_varies_by_period_against_one_normal(diffuse):
    @jax.jit
    def results(system, start, y):
        conditions = Conditions(3, 4, gaps_of("scattered", 12, 2), presample=5, varying=True)
        value, _ = fastest_form(conditions).log_likelihood(FilterInputs(system, start, y), conditions)
        return value, log_densities_by_period(system, start, y), *smooth_shocks(system, start, y)

    for seed in range(3):
        system, P, y = varying_case(seed, 3, 2, 4, 12)
        flat = np.diag([1.0, 0, 0])
        value, terms, first, shocks = results(system, Start(P, flat if diffuse else None), y)
        # A variance of 1e8 is flat to about eight digits, once its constant is taken out.
        prior = linalg.block_diag(P + 1e8 * diffuse * flat, np.eye(12 * 4))
        deviations, loading = as_one_normal(system, y)
        variance = loading @ prior @ loading.T
        root = np.linalg.cholesky(variance)
        by_cell = stats.norm.logpdf(linalg.solve_triangular(root, deviations, lower=True)) - np.log(
            root.diagonal()
        )
        by_cell[0] += diffuse * np.log(1e8) / 2
        expected = np.bincount(np.nonzero(~np.isnan(y))[0], by_cell, 12)
        tolerance = 1e-4 if diffuse else 1e-11
        np.testing.assert_allclose(terms, expected, rtol=0, atol=tolerance)
        assert value == pytest.approx(expected[5:].sum(), abs=tolerance)
        smoothed = prior @ loading.T @ np.linalg.solve(variance, deviations)
        np.testing.assert_allclose(np.r_[first, shocks.ravel()], smoothed, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    ("changes", "form"),
    [
        ({}, ConstantGain),
        ({"sources": 4}, Blocks),
        ({"missing": gaps_of("ragged", 50, 3)}, Blocks),
        ({"states": 70}, Chandrasekhar),
        ({"states": 70, "stationary_start": False}, ConstantGain),
        ({"states": 70, "may_be_diffuse": True, "sources": 4}, Blocks),
        ({"in_batches": True}, SettledBlocks),
        ({"in_batches": True, "may_be_diffuse": True}, ConstantGain),
        ({"varying": True, "in_batches": True, "states": 70}, Plain),
        ({"missing": np.zeros((0, 3), bool)}, Plain),
    ],
)
def test_the_first_form_that_applies_is_chosen(changes, form):
    assert type(fastest_form(Conditions(5, 3, gaps_of("none", 50, 3))._replace(**changes))) is form
