"""Blocks of cycles, for gaps that recur, against the plain filter on random systems."""

import jax
import numpy as np
import pytest
from scipy import linalg

import dsgejax as dj
from dsgejax.filtering.kalman.blocks.cycles import cycle_length
from dsgejax.filtering.kalman.blocks.likelihood import Blocks, SettledBlocks
from dsgejax.filtering.kalman.form import Conditions, FilterInputs
from dsgejax.filtering.kalman.plain import Plain
from dsgejax.filtering.kalman.start import Start
from dsgejax.solver import StateSpace


def recurring(periods, *steps, phase=0):
    """The gaps of series that are seen every so many `steps`."""
    return (np.arange(periods)[:, None] + phase) % steps > 0


def test_a_cycle_is_the_shortest_that_all_series_repeat_in():
    assert cycle_length(recurring(600, 1, 3)) == cycle_length(recurring(601, 3, 1, phase=2)) == 3
    assert cycle_length(recurring(200, 1, 4)) == 4
    assert cycle_length(recurring(600, 1, 3, 12)) == 12
    assert cycle_length(recurring(600, 1, 3, 24)) == 3
    scattered = np.random.default_rng(0).uniform(size=(200, 3)) < [0.1, 0.3, 1]
    assert cycle_length(scattered) == cycle_length(recurring(600, 1, 1)) == 1


@pytest.mark.parametrize(
    ("steps", "shocks", "periods", "presample", "irregular"),
    [
        ((1, 3, 1), 3, 60, 4, False),
        pytest.param((3, 1, 1), 3, 134, 59, True, marks=pytest.mark.slow),
        pytest.param((4, 4), 2, 43, 0, False, marks=pytest.mark.slow),
        pytest.param((1, 3, 12), 4, 100, 13, False, marks=pytest.mark.slow),
    ],
)
def test_cycles_give_the_plain_filters_likelihood(steps, shocks, periods, presample, irregular):
    missing = recurring(periods, *steps, phase=1)
    if irregular:
        missing[:55, -1] = missing[[70, 71, -1], 1] = missing[80] = True
    assert cycle_length(missing) == max(steps)
    conditions = Conditions(4, shocks, missing, presample)

    @jax.jit
    def filters(inputs):
        return [form.log_likelihood(inputs, conditions) for form in (Plain(), Blocks(), SettledBlocks())]

    for random in map(np.random.default_rng, range(3)):
        A, B, C, D = (random.normal(size=(rows, n)) for rows in (4, len(steps)) for n in (4, shocks))
        A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
        system = StateSpace(A, B / 9, C / 9, D + 4 * np.eye(*D.shape), random.normal(size=len(steps)))
        start = Start(linalg.solve_discrete_lyapunov(A, B @ B.T / 81), None)
        y = np.where(missing, np.nan, random.normal(size=missing.shape))
        (expected, _), *others = filters(FilterInputs(system, start, y))
        for value, exact in others:
            assert exact
            assert value == pytest.approx(float(expected), rel=1e-11)


@pytest.mark.slow
def test_cycles_keep_the_plain_filters_digits_far_out_in_the_prior():
    sw07 = dj.load_model("sw07")
    observables = ["gdp" if name == "dy" else name for name in sw07.observables]
    model = sw07.replace(observables=observables, aggregates={"gdp": dj.Aggregate("dy", "growth")})
    data = dj.simulate(dj.solve(model), 600).to_frame()[observables].to_numpy(copy=True)
    data[np.arange(600) % 3 < 2, observables.index("gdp")] = np.nan

    def both(parameters):
        terms = dj.log_likelihood(model, data, parameters, presample=4, by_period=True)
        return dj.log_likelihood(model, data, parameters, presample=4), terms.sum()

    found, expected = jax.lax.map(both, dict(dj.sample_prior(model, 150)))
    solved = np.isfinite(found)
    assert solved.sum() > 140
    np.testing.assert_allclose(found[solved], expected[solved], rtol=1e-6)
