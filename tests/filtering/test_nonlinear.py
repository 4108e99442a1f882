"""The inversion and particle filters, against closed forms, the Kalman filter and a filter on a grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from nonlinear_models import CUBIC, GROWTH, ZLB
from references import assert_close, central_difference
from scipy import stats

import dsgejax as dj

BOTH = CUBIC.replace(observables="x y")
NOISY = CUBIC.replace(parameters={**CUBIC.parameters, "error": 0.3}, measurement_errors={"y": "error"})
SAMPLE = dj.simulate(dj.solve(CUBIC, order=3), 30, seed=1, burn_in=20).to_frame()
GAPS = SAMPLE.y.mask(SAMPLE.index % 7 == 3).to_numpy()


def test_inversion_gives_the_density_of_the_shocks():
    x, y = SAMPLE.to_numpy().T
    shocks = (x - 0.6 * np.r_[0, x[:-1]]) / 0.5, (y - x - 0.2 * x**2 - 0.1 * x**3) / 0.4
    densities = stats.norm.logpdf(shocks).sum(axis=0) - np.log(0.5 * 0.4)
    assert dj.log_likelihood(BOTH, SAMPLE, order=3, presample=2) == pytest.approx(
        densities[2:].sum(), rel=1e-12
    )
    assert_close(dj.smooth(dj.solve(BOTH, order=3), SAMPLE).shocks.array, shocks, 1e-10)
    assert dj.forecast(dj.solve(BOTH, order=3), SAMPLE, 2).mean["x"][1] == pytest.approx(0.36 * x[-1])


@pytest.mark.slow
def test_inversion_recovers_pruned_shocks_and_has_two_derivatives():
    solution = dj.solve(GROWTH, order=3)
    path = dj.simulate(solution, 30, seed=2)
    assert_close(dj.smooth(solution, path["c"]).shocks["e"], path.shocks["e"], 1e-9)

    data = np.asarray(path["c"])

    def value(x):
        return dj.log_likelihood(GROWTH, data, {"rho": x[0], "sigma": x[1]}, order=2)

    x, gradient = np.array([0.7, 0.06]), jax.jit(jax.grad(value))
    assert_close(gradient(x), central_difference(value, x), 1e-7)
    assert_close(jax.jit(jax.jacfwd(gradient))(x), central_difference(gradient, x), 1e-7)
    far = np.where(np.arange(30) == 4, -5.0, path["c"])
    with pytest.raises(dj.ModelError, match="no shocks that give the data in row 4"):
        dj.log_likelihood(GROWTH, far, order=2)
    failed = jax.jit(jax.value_and_grad(lambda rho: dj.log_likelihood(GROWTH, far, {"rho": rho}, order=2)))(
        0.8
    )
    assert failed == (-np.inf, 0)


@pytest.mark.slow
def test_at_the_bound_the_rate_and_its_shock_are_dropped():
    solution, random = dj.solve(ZLB, piecewise=True), np.random.default_rng(0)
    shocks = {
        "e_d": np.r_[1, 8, 0.3 * random.standard_normal(18)],
        "e_u": random.standard_normal(20),
        "e_r": np.r_[1, np.zeros(15), 1, -1, 0, 1],
    }
    path = dj.simulate(solution, 20, shocks=shocks)
    data, bound = path.to_frame()[list(ZLB.observables)], np.asarray(path.regimes["lower bound"]) > 0
    assert bound.sum() > 3 and not bound[16:].any()
    history = dj.smooth(solution, data)
    assert_close(history.shocks.array, path.shocks.array, 1e-8)
    np.testing.assert_array_equal(history.regimes.array, path.regimes.array)

    def seen(flat):
        drawn = dict(zip(ZLB.shocks, flat.reshape(3, 20), strict=True))
        return dj.simulate(solution, 20, shocks=drawn, observed=True).array.ravel()

    flat, kept = np.ravel(path.shocks.array), np.r_[np.ones(40, bool), ~bound]
    jacobian = central_difference(seen, flat)[kept][:, kept]
    expected = stats.norm.logpdf(flat[kept]).sum() - np.linalg.slogdet(jacobian)[1]
    value = jax.jit(lambda phi, y: dj.log_likelihood(ZLB, y, {"phi_pi": phi}, piecewise=True))
    assert value(2.0, data.to_numpy()) == pytest.approx(expected, abs=1e-6)
    below = data.assign(obs_rate=np.where(bound, 0.0, data.obs_rate))
    assert value(2.0, below.to_numpy()) == value(2.0, data.to_numpy())
    slope = jax.grad(value)(2.0, data.to_numpy())
    assert slope == pytest.approx(
        central_difference(lambda x: value(float(x[0]), data.to_numpy()), [2.0])[0], rel=1e-6
    )


@pytest.mark.slow
def test_a_rate_at_its_bound_is_censored():
    model = dj.Model(
        lambda lag, now, lead, shock, p: [
            now.r - jnp.maximum(p.level + shock.e + now.u, 0),
            now.u - shock.e_u,
        ],
        variables="r u",
        shocks="e e_u",
        parameters={"level": 1},
        steady_state=lambda p: {"r": p.level, "u": 0},
        observables="r u",
    )
    data, solution = np.array([[0, -2], [0, -0.5], [0.5, 0]]), dj.solve(model, piecewise=2)
    assert_close(dj.smooth(solution, data).shocks["e"], [0, -0.5, -0.5])
    slope = jax.grad(lambda level: dj.log_likelihood(model, data, {"level": level}, piecewise=2))
    assert slope(1.0) == pytest.approx(-1)
    tobit = stats.norm.logpdf([*data[:, 1], -0.5]).sum() + stats.norm.logcdf([1, -0.5]).sum()
    value = dj.log_likelihood(model, data, piecewise=2, filter="particle", particles=20_000)
    assert value == pytest.approx(tobit, abs=0.04)


@pytest.mark.parametrize("model", [CUBIC, NOISY], ids=["exact", "with errors"])
def test_particles_agree_with_the_kalman_filter(model):
    solution, exact = dj.solve(model), dj.log_likelihood(model, GAPS)
    estimate = dj.particle_filter(solution, GAPS, particles=2000, runs=16)
    assert 0 < estimate.std < 0.1 and abs(estimate.log_likelihood - exact) < estimate.std
    history, kalman = (
        dj.smooth(solution, GAPS, filter="particle", particles=50_000),
        dj.smooth(solution, GAPS),
    )
    np.testing.assert_allclose(history.to_frame(), kalman.to_frame(), atol=0.08)


def on_a_grid(y, noise):
    """The exact log-likelihood and the last state's mean, for the cubic with noise of this size."""
    x = np.linspace(-4, 4, 801)
    move, belief, total = stats.norm.pdf(x[:, None], 0.6 * x, 0.5) / 100, stats.norm.pdf(x, 0, 0.625) / 100, 0
    for value in y:
        belief = (
            move
            @ belief
            * (1 if np.isnan(value) else stats.norm.pdf(value, x + 0.2 * x**2 + 0.1 * x**3, noise))
        )
        total, belief = total + np.log(belief.sum()), belief / belief.sum()
    return total, belief @ x


@pytest.mark.slow
@pytest.mark.parametrize(("model", "noise"), [(CUBIC, 0.4), (NOISY, 0.5)], ids=["exact", "with errors"])
def test_particles_agree_with_a_grid_at_third_order(model, noise):
    solution, (exact, last) = dj.solve(model, order=3), on_a_grid(GAPS, noise)
    estimate = dj.particle_filter(solution, GAPS, particles=2000, runs=16)
    assert (
        abs(estimate.log_likelihood - exact)
        < estimate.std
        < 0.2
        < abs(dj.log_likelihood(model, GAPS) - exact)
    )
    drawn = dj.sample_smoothed(solution, GAPS, draws=2, particles=100)
    fitted = drawn.variables["y"] + (drawn.measurement_errors["y"] if model is NOISY else 0)
    assert np.nanmax(np.abs(fitted - GAPS)) < 1e-9 and not np.allclose(*drawn.shocks["e"])
    assert dj.forecast(solution, GAPS, 1).mean["x"][0] == pytest.approx(0.6 * last, abs=0.05)


@pytest.mark.slow
def test_the_particle_gradient_estimates_the_exact_one():
    def value(rho, **options):
        return dj.log_likelihood(NOISY, GAPS, {"rho": rho}, **options)

    assert jax.grad(value)(0.3, filter="particle", particles=50_000) == pytest.approx(
        float(jax.grad(value)(0.3)), rel=0.05
    )


def test_a_collapse_names_its_row():
    outlier = np.where(np.arange(30) == 9, 25.0, GAPS)
    with pytest.warns(dj.ModelWarning, match=r"collapses in row 9.*more `particles`"):
        dj.log_likelihood(NOISY, outlier, order=2, particles=200)
    with pytest.raises(dj.ModelError, match=r"collapses in row 1, .*no particle"):
        dj.log_likelihood(GROWTH, np.array([0.36, -5, np.nan]), order=2, particles=50)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (CUBIC, {"filter": "inversion"}, "missing cells"),
        (CUBIC, {"filter": "partical"}, "Did you mean 'particle'"),
        (CUBIC.replace(filter_start="wide"), {"order": 2}, "`filter_start` is the Kalman filter's"),
    ],
)
def test_a_filter_that_does_not_suit_is_refused(model, options, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.log_likelihood(model, GAPS, **options)


def test_trends_in_the_data_are_taken_out_and_put_back():
    trending = BOTH.replace(parameters={**BOTH.parameters, "g": 0.1}, observation_trends={"y": "g"})
    data = SAMPLE.assign(y=SAMPLE.y + 0.1 * np.arange(1, 31))
    for order in (1, 2):
        assert dj.log_likelihood(trending, data, order=order) == pytest.approx(
            float(dj.log_likelihood(BOTH, SAMPLE, order=order))
        )
    held = dj.forecast(dj.solve(trending), data, 3, observed=True, conditions={"y": [4.0]})
    plain = dj.forecast(dj.solve(BOTH), SAMPLE, 3, observed=True, conditions={"y": [0.9]})
    assert_close(held.mean["y"], plain.mean["y"] + jnp.array([3.1, 3.2, 3.3]))
    assert_close(held.history["y"], data.y)
