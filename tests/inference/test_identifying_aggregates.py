"""What a series identifies if it is seen only once in several periods."""

import numpy as np
import pytest
from small_runs import MODEL

import dsgejax as dj

pytestmark = pytest.mark.slow


def test_a_short_memory_is_lost_in_a_long_sum():
    # Quarterly sums of this monthly moving average have two autocovariances, and there are three parameters.
    model = dj.Model(
        lambda lag, now, lead, shock, p: [
            now.e - shock.u,
            now.before - lag.e,
            now.y - p.s * (now.e + p.a * lag.e + p.b * lag.before),
        ],
        variables="e before y",
        shocks="u",
        parameters={"s": 1, "a": 0.5, "b": 0.2},
        steady_state={"e": 0, "before": 0, "y": 0},
        observables="total",
        aggregates={"total": dj.Aggregate("y", "sum")},
    )
    assert dj.identify(model).combinations == (("s", "a", "b"),)
    with pytest.warns(dj.DataWarning, match="has values in rows 0 and 1"):
        assert dj.identify(model, np.ones(90)).combinations == ()


def test_standard_errors_are_those_of_the_exact_information():
    model = MODEL.replace(observables="mean", aggregates={"mean": dj.Aggregate("y", "mean")})
    months = np.arange(900)
    averaging = np.kron(np.eye(300), np.ones(3) / 3)

    def covariance(rho, sigma):
        return averaging @ (sigma**2 / (1 - rho**2) * rho ** np.abs(months - months[:, None])) @ averaging.T

    precision = np.linalg.inv(covariance(0.7, 0.5))
    slopes = [precision @ covariance(0.7 + a, 0.5 + b).imag / 1e-20 for a, b in 1e-20j * np.eye(2)]
    information = [[np.trace(one @ other) / 2 for other in slopes] for one in slopes]
    expected = np.sqrt([1 / precision.sum(), *np.diag(np.linalg.inv(information))])
    found = dj.identify(model, np.where(months % 3 == 2, 1, np.nan))
    np.testing.assert_allclose(found.std.array, expected, rtol=0.02)
