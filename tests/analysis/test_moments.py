import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from references import assert_close
from scipy import integrate
from small_models import CYCLE, INDETERMINATE, INTEGRATED, NO_LAGS, NO_SHOCKS, Joint, noisy_nk3

import dsgejax as dj


def covariance(spectrum, lag=0, *, hp_lambda=None, band=(2, np.inf), peak=0.0):
    """The integral of a filtered spectrum by QUADPACK, on pieces that shrink towards zero and a peak."""

    def integrand(w):
        stiffness = 16 * (hp_lambda or 0) * np.sin(w / 2) ** 4
        gain = stiffness / (1 + stiffness) if hp_lambda else 1
        return gain**2 * np.real(spectrum(np.exp(-1j * w)) * np.exp(1j * w * lag)) / np.pi

    steps = np.logspace(-7, 1, 17)
    edges = np.unique(
        np.clip(np.r_[0, steps, peak + steps, peak - steps], *(2 * np.pi / np.array(band[::-1])))
    )
    return sum(
        integrate.quad(integrand, a, b, epsabs=1e-14, epsrel=1e-10)[0] for a, b in itertools.pairwise(edges)
    )


FILTERS = [
    {},
    {"hp_lambda": 6.25},
    {"hp_lambda": 1600},
    {"hp_lambda": 400_000},
    {"band": (6, 32)},
    {"band": (32, np.inf)},
    {"band": (2, 8)},
]


@pytest.mark.parametrize("options", FILTERS, ids=str)
@pytest.mark.parametrize(
    ("radius", "angle", "rho"),
    [(0.8, 0.5, 0.9), (0.999, 0.5, 0.999), (0.9999, np.pi / 3, -0.999), (0.995, 0, 0.99999)],
)
def test_moments_are_exact_however_persistent(options, radius, angle, rho):
    def cycle(z):
        return 1 / abs((1 - radius * np.exp(1j * angle) * z) * (1 - radius * np.exp(-1j * angle) * z)) ** 2

    def ar(z):
        return 0.25 / abs(1 - rho * z) ** 2

    result = jax.device_get(
        dj.moments(dj.solve(CYCLE, {"radius": radius, "angle": angle, "rho": rho}), **options)
    )
    x = np.array([covariance(cycle, lag, peak=angle, **options) for lag in (0, 1, 5)])
    a = np.array([covariance(ar, lag, peak=np.pi, **options) for lag in (0, 1, 5)])
    np.testing.assert_allclose(result.std.array, np.sqrt([x[0], a[0], x[0] + a[0], 0]), rtol=1e-8)
    assert_close(result.autocorrelation["y"], (x + a)[1] / (x + a)[0], floor=1)
    assert_close(result.cross_correlation["y"]["a"][[0, 1, 5]], a / np.sqrt(a[0] * (x + a)[0]), floor=1)
    assert_close(result.variance_decomposition["y"].array, 100 * np.array([x[0], a[0]]) / (x + a)[0])


@pytest.mark.parametrize("options", [{}, {"band": (2, np.inf)}], ids=str)
def test_cross_correlations_have_the_right_direction(options):
    solution = dj.solve(noisy_nk3())
    loadings = Joint(solution, 6).observables
    covariances = np.einsum("vu,kwu->vwk", loadings[-1], loadings[::-1])
    std = np.sqrt(np.diagonal(covariances[..., 0]))
    result = dj.moments(solution, observed=True, **options)
    assert_close(result.std.array, std, 1e-10)
    assert_close(result.cross_correlation.array, covariances / np.outer(std, std)[..., None], 1e-10)
    assert_close(result.variance_decomposition.to_frame()["error in dy"], [100 * 0.09 / std[0] ** 2, 0])


def test_unit_roots_are_infinite_and_leave_the_rest_right():
    result = dj.moments(dj.solve(INTEGRATED))
    c = 1 / (1 - 0.49)
    np.testing.assert_allclose(result.std.array, np.sqrt([np.inf, np.inf, c, 0.25 + c, np.inf, 0]), rtol=1e-9)
    correlation = result.correlation.to_frame()
    assert_close(correlation["c"]["growth"], np.sqrt(c / (0.25 + c)))
    assert correlation[["a", "total", "flip", "still"]].isna().all(axis=None)


@pytest.mark.parametrize("options", [{"hp_lambda": 1600}, {"hp_lambda": 129_600}, {"band": (6, 32)}], ids=str)
def test_filtered_moments_of_integrated_variables_are_finite(options):
    std = dj.moments(dj.solve(INTEGRATED), **options).to_frame()["std"]
    for name, order in {"a": 1, "total": 2}.items():
        expected = covariance(lambda z, order=order: 0.25 / abs(1 - z) ** (2 * order), **options)
        assert_close(std[name] ** 2, expected, message=name)
    flip = covariance(lambda z: 1 / abs(1 + z) ** 2, **options) if "band" in options else np.inf
    assert std["flip"] ** 2 == pytest.approx(flip, rel=1e-8)


DIFFERENCED = dj.Model(
    lambda lag, now, lead, shock, p: [p.rho * lag.x + shock.e - now.x, now.x - lag.x - now.dx],
    variables="x dx",
    shocks="e",
    parameters={"rho": 0.9},
    steady_state={"x": 0, "dx": 0},
)


@pytest.mark.parametrize(
    ("order", "options"), [(1, {}), (2, {}), (1, {"hp_lambda": 1600}), (1, {"band": (32, np.inf)})], ids=str
)
def test_a_unit_root_that_the_defaults_lack_is_found_under_transformations(order, options):
    def std(rho):
        return dj.moments(dj.solve(DIFFERENCED, {"rho": rho}, order=order), **options).std.array

    found = jax.jit(jax.vmap(std))(np.array([0.9, 1]))
    for row, rho in zip(found, (0.9, 1), strict=True):
        variance = covariance(lambda z, rho=rho: abs((1 - z) / (1 - rho * z)) ** 2, **options)
        assert_close(row[1] ** 2, variance)
    assert np.isinf(found[1, 0]) == ("hp_lambda" not in options)


def test_a_plain_solution_from_a_compiled_function_finds_its_unit_root():
    solution = jax.jit(lambda rho: dj.solve(DIFFERENCED, {"rho": rho}))(1.0)
    np.testing.assert_allclose(dj.moments(solution).std.array, [np.inf, 1])


def test_welfare_and_the_resting_point_find_such_a_unit_root_too():
    def results(rho):
        solution = dj.solve(DIFFERENCED, {"rho": rho}, order=2)
        welfare = dj.welfare(solution, lambda lag, now, p: -(now.dx**2), discount=0.5)
        return welfare.unconditional, solution.stochastic_steady_state["dx"]

    np.testing.assert_allclose(jax.jit(results)(1.0), [-2, 0], atol=1e-12)


def test_a_band_that_holds_a_unit_root_is_infinite():
    std = dj.moments(dj.solve(INTEGRATED), band=(32, np.inf)).to_frame()["std"]
    assert std["a"] == np.inf
    assert_close(std["c"] ** 2, covariance(lambda z: 1 / abs(1 - 0.7 * z) ** 2, band=(32, np.inf)))


@pytest.mark.parametrize("options", [{}, {"hp_lambda": 1600}, {"band": (6, 32)}], ids=str)
def test_models_without_lags_or_shocks(options):
    assert_close(
        dj.moments(dj.solve(NO_LAGS), lags=0, **options).std.array ** 2, [covariance(lambda z: 9, **options)]
    )
    assert_close(dj.moments(dj.solve(NO_SHOCKS), lags=0, **options).std.array, [0])


def test_a_failed_solution_gives_nan():
    solution = dj.solve(noisy_nk3(), INDETERMINATE, check=False)
    for options in ({}, {"band": (2, np.inf)}):
        assert all(
            np.isnan(leaf).all() for leaf in jax.tree.leaves(dj.moments(solution, observed=True, **options))
        )


def test_a_standard_deviation_costs_one_lyapunov_equation():
    solution = dj.solve(CYCLE)
    lean = jax.jit(lambda s: dj.moments(s).std["y"]).lower(solution).compile().as_text()
    # The other loop proves that there is no unit root. What a unit root would need is inside a branch.
    assert sum(" while(" in line and "/cond/" not in line for line in lean.splitlines()) == 2


@pytest.fixture(scope="module")
def frame():
    values = np.random.default_rng(0).normal(size=(60, 2)).cumsum(axis=0) + 700
    values[[0, 1, 20, 21, 40], 0] = values[[30, 59], 1] = np.nan
    return pd.DataFrame(values, pd.period_range("1990Q1", periods=60, freq="Q"), ["dy", "obs_rate"])


def hp_cycle(series):
    K, seen = np.diff(np.eye(len(series)), 2, axis=0), series.notna().to_numpy()
    centred = series - series.mean()
    return centred - np.linalg.solve(np.diag(seen) + 1600 * K.T @ K, centred.fillna(0))


def band_cycle(series):
    """Christiano and Fitzgerald's weights for a random walk, with the ends' weights written out."""
    bridged = series.interpolate(limit_area="inside").dropna()
    n, low, high = len(bridged), 2 * np.pi / 32, 2 * np.pi / 6
    x, j = bridged.to_numpy() - np.arange(n) * (bridged.iloc[-1] - bridged.iloc[0]) / (n - 1), np.arange(1, n)
    B = np.r_[(high - low) / np.pi, (np.sin(high * j) - np.sin(low * j)) / (np.pi * j)]
    weights, tails = B[abs(np.arange(n) - np.arange(n)[:, None])], B[0] / 2 - np.r_[0, np.cumsum(B[:-1])]
    weights[:, 0], weights[:, -1] = np.r_[B[0] / 2, tails[1:]], np.r_[B[0] / 2, tails[1:]][::-1]
    return pd.Series(weights @ x, bridged.index).reindex(series.index).where(series.notna())


@pytest.mark.parametrize(
    ("options", "cycle"),
    [({}, lambda x: x), ({"hp_lambda": 1600}, hp_cycle), ({"band": (6, 32)}, band_cycle)],
)
def test_data_moments_with_gaps_match_pandas(frame, options, cycle):
    result, cycles = jax.device_get(dj.data_moments(frame, **options)), frame.apply(cycle)
    assert_close(result.mean.array, frame.mean())
    assert_close(result.std.array, cycles.std())
    assert_close(result.autocorrelation.array, [cycles[name].autocorr() for name in cycles])
    expected = [cycles["dy"].corr(cycles["obs_rate"].shift(lag)) for lag in range(6)]
    assert_close(result.cross_correlation["dy"]["obs_rate"], expected)


def test_constant_and_empty_series_have_no_correlations(frame):
    result = dj.data_moments({"flat": np.full(60, 0.1), "empty": np.full(60, np.nan)})
    np.testing.assert_array_equal(result.std.array, [0, np.nan])
    assert np.isnan(result.cross_correlation.array).all()


def test_the_data_stand_beside_the_model(frame):
    solution = dj.solve(noisy_nk3())
    table = dj.moments(solution, data=frame).to_frame()
    assert_close(table["std", "data"], frame.std())
    assert_close(table["std", "model"], dj.moments(solution, observed=True).std.array)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hp_lambda": 0}, "positive number"),
        ({"hp_lambda": "1600"}, "positive number"),
        ({"band": (32, 6)}, "shortest < longest"),
        ({"band": (1, 6)}, "2 <= shortest"),
        ({"band": 6}, r"such as \(6, 32\)"),
        ({"band": (6, 32), "hp_lambda": 1600}, "one filter"),
        ({"lags": -1}, "`lags` must be"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.moments(dj.solve(CYCLE), **options)
