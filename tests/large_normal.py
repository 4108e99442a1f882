"""A small linear model with episodes, and all its variables as one large normal, in NumPy alone."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import linalg, stats

import dsgejax as dj

VARIABLES = ["x", "infl", "r", "d", "u"]
SHOCKS = ["e_d", "e_u", "e_r"]
PARAMETERS = {
    "kappa": 0.1, "phi": 1.8, "rho": 0.6, "rho_d": 0.8, "rho_u": 0.4, "target": 0.5, "rate": 0.6,
    "s_d": 0.3, "s_u": 0.15, "s_r": 0.2, "s_x": 0.25, "held": 0.0, "floor": 0.05,
    "phi_before": 1.2, "covid": 4.0,
}  # fmt: skip


def equations(lag, now, lead, shock, p):
    aim = p.rate + p.target + p.phi * (now.infl - p.target)
    rule = p.rho * lag.r + (1 - p.rho) * aim + p.s_r * shock.e_r
    return [
        lead.x - (now.r - lead.infl - p.rate) / 2 + now.d - now.x,
        p.target + 0.99 * (lead.infl - p.target) + p.kappa * now.x + now.u - now.infl,
        (1 - p.held) * rule + p.held * p.floor - now.r,
        p.rho_d * lag.d + p.s_d * shock.e_d - now.d,
        p.rho_u * lag.u + p.s_u * shock.e_u - now.u,
    ]


MODEL = dj.Model(
    equations,
    variables=VARIABLES,
    shocks=SHOCKS,
    parameters=PARAMETERS,
    steady_state=lambda p: {"x": 0, "infl": p.target, "r": p.rate + p.target, "d": 0, "u": 0},
    observables=["x", "infl", "r"],
    name="small",
)


def matrices(values):
    """The equations as `A x(+1) + B x + C x(-1) + D e + c = 0`, in levels."""

    def residuals(inputs):
        groups = zip([VARIABLES] * 3 + [SHOCKS], np.split(inputs, [5, 10, 15]), strict=True)
        spaces = [SimpleNamespace(**dict(zip(names, part, strict=True))) for names, part in groups]
        return np.array(equations(*spaces, SimpleNamespace(**values)))

    c = residuals(np.zeros(18))
    C, B, A, D = np.split(np.transpose([residuals(unit) - c for unit in np.eye(18)]), [5, 10, 15], axis=1)
    return A, B, C, D, c


def rule(values, usual=None, expected=None):
    """The rule `x = j + F x(-1) + H e`, by stepping back from the usual rule or from far in the future."""
    A, B, C, D, c = matrices(values)
    j, F, _ = rule(usual) if expected else (np.zeros(5), np.zeros((5, 5)), None)
    for _ in range(expected or 600):
        inverse = -np.linalg.inv(B + A @ F)
        j, F, H = inverse @ (c + A @ j), inverse @ C, inverse @ D
    return j, F, H


class LargeNormal:
    """Everything is `mean + loading @ noise`, with the noise of the start, the shocks and the errors in `x`.

    `regimes` maps rows to their changed parameters and their expected duration. `scales` is by row and shock.
    """

    def __init__(self, periods, regimes, scales, with_error, values=PARAMETERS):
        known = {}
        for row in range(periods):
            changes, expected = regimes.get(row, ({}, None))
            key = str(changes), expected
            known[key] = known.get(key) or rule(values | changes, values, expected)
            known[row] = known[key]
        changes, expected = regimes.get(0, ({}, None))
        j, F, H = rule(values if expected else values | changes)
        variances, directions = np.linalg.eigh(linalg.solve_discrete_lyapunov(F, H @ H.T))
        noise = np.eye(5 + 4 * periods)
        standard = noise[5:].reshape(periods, 4, -1)
        self.shocks = standard[:, :3] * scales[:, :, None]
        mean = np.linalg.solve(np.eye(5) - F, j)
        loading = directions * np.sqrt(np.maximum(variances, 0)) @ noise[:5]
        means, loadings = [], []
        for row in range(periods):
            j, F, H = known[row]
            mean, loading = j + F @ mean, F @ loading + H @ self.shocks[row]
            means.append(mean)
            loadings.append(loading)
        self.mean, self.loading = np.array(means), np.array(loadings)
        self.observed = self.loading[:, :3].copy()
        sizes = [(values | regimes.get(row, ({}, None))[0])["s_x"] for row in range(periods)]
        self.observed[:, 0] += with_error * np.array(sizes)[:, None] * standard[:, 3]

    def draw(self, rows, seed):
        noise = np.random.default_rng(seed).standard_normal(self.loading.shape[-1])
        return (self.mean[:, :3] + self.observed @ noise)[:rows]

    def cells(self, y):
        seen = ~np.isnan(y)
        return (y - self.mean[: len(y), :3])[seen], self.observed[: len(y)][seen]

    def log_density(self, y):
        deviations, loading = self.cells(y)
        return stats.multivariate_normal(cov=loading @ loading.T).logpdf(deviations) if len(y) else 0.0

    def noise_given(self, y):
        """The mean and the covariance of the noise, given the data."""
        deviations, loading = self.cells(y)
        gain = np.linalg.pinv(loading)
        return gain @ deviations, np.eye(len(gain)) - gain @ loading

    def variables_given(self, y):
        """The mean and the standard deviation of all variables in all periods, given the data."""
        mean, covariance = self.noise_given(y)
        variance = np.sum(self.loading @ covariance * self.loading, axis=-1)
        return self.mean + self.loading @ mean, np.sqrt(np.maximum(variance, 0))


def dated(y, first="2000Q1"):
    return pd.DataFrame(y, pd.period_range(first, periods=len(y), freq="Q"), list(MODEL.observables))
