"""The covariance and the skew by which the samplers bring the posterior close to a standard normal."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.metrics import Metric, default_metric
from jaxtyping import Array
from scipy import optimize

from dsgejax.inference.samplers.skew import Skew

# The old covariance counts for this many draws, and so does the absence of skew.
_PRIOR_DRAWS = 5
_MOST_SKEW = 1.0
# This many draws are enough to fit the skew, however many chains there are.
_ENOUGH_DRAWS = 2000


def updated_covariance(covariance: np.ndarray, points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Return a better covariance, from the draws of all chains and the gradients there.

    It is the geometric mean of the draws' covariance and the inverse of the gradients', as in nutpie
    (Seyboldt, Carlson and Carpenter). For a normal posterior that is exact from very few draws.

    BlackJAX's `fisher_score_low_rank` is the same mean, but it compiles for 0.3 s for each length of a
    window, and gives a singular matrix if the chains have not moved. This one shrinks to the old covariance.
    """
    size = len(covariance)
    root = np.linalg.cholesky(covariance)
    # In these coordinates the old covariance is the identity.
    points = np.linalg.solve(root, points.reshape(-1, size).T).T
    gradients = gradients.reshape(-1, size) @ root

    def shrunk_covariance(rows: np.ndarray) -> np.ndarray:
        centred = rows - rows.mean(axis=0)
        return (centred.T @ centred + _PRIOR_DRAWS * np.eye(size)) / (len(rows) + _PRIOR_DRAWS)

    half = _square_root(shrunk_covariance(gradients))
    inverse_half = np.linalg.inv(half)
    mean = inverse_half @ _square_root(half @ shrunk_covariance(points) @ half) @ inverse_half
    updated = root @ mean @ root.T
    return (updated + updated.T) / 2


def updated_skew(
    covariance: np.ndarray, points: np.ndarray, gradients: np.ndarray
) -> tuple[Skew, np.ndarray]:
    """Return the skew that leaves the posterior closest to a normal, and that normal's covariance.

    Closeness is measured by Fisher's divergence: under a normal, the whitened draws and gradients cancel.
    `updated_covariance` minimizes it for a given skew, so its slope in the skew holds the covariance fixed.
    """
    size = len(covariance)
    precision = np.linalg.inv(covariance)
    points = points.reshape(-1, size)
    gradients = gradients.reshape(-1, size)
    centre = points.mean(axis=0)
    scale = np.sqrt(np.diag(updated_covariance(covariance, points, gradients)))
    thinning = 1 + len(points) // _ENOUGH_DRAWS

    def centred(amount: np.ndarray, every: int) -> np.ndarray:
        """Return the points and the gradients in the new coordinates, less their means."""
        position = [points[::every], np.zeros(len(points[::every])), gradients[::every]]
        new_points, _, new_gradients = Skew(centre, scale, amount).transform_position(position)
        both = np.array([new_points, new_gradients])
        return both - both.mean(axis=1, keepdims=True)

    def divergence(amount: np.ndarray) -> tuple[float, np.ndarray]:
        x, g = centred(amount, thinning)
        fitted = updated_covariance(covariance, x, g)
        inverse = np.linalg.inv(fitted)
        by_x = x @ inverse + g
        by_g = x + g @ fitted
        prior = np.vdot(inverse, covariance) + np.vdot(fitted, precision) + amount @ amount
        # Each column depends on its own amount alone, so one complex step gives all derivatives.
        dx, dg = centred(amount + 1e-20j, thinning).imag / 1e-20
        slope = 2 * ((by_x * dx + by_g * dg).sum(axis=0) + _PRIOR_DRAWS * amount)
        return (np.vdot(by_x, by_g) + _PRIOR_DRAWS * prior) / len(x), slope / len(x)

    bounds = optimize.Bounds(-_MOST_SKEW, _MOST_SKEW)
    amount = optimize.minimize(divergence, np.zeros(size), jac=True, bounds=bounds, options={"maxiter": 50}).x
    return Skew(centre, scale, amount), updated_covariance(covariance, *centred(amount, 1))


def metric_of(covariance: Array, latents: int) -> Metric:
    """Return BlackJAX's metric for parameters of this covariance, followed by standard normal latents.

    BlackJAX's own low-rank metric could do it, but would multiply every latent by a row of zeros.
    """
    dense = default_metric(covariance)
    if not latents:
        return dense
    size = len(covariance)

    def velocity(momentum: Array) -> Array:
        return jnp.concatenate([covariance @ momentum[:size], momentum[size:]])

    def sample_momentum(key: Array, position: Any) -> Array:
        for_parameters, for_latents = jax.random.split(key)
        of_parameters = dense.sample_momentum(for_parameters, position[:size])
        return jnp.concatenate([jnp.asarray(of_parameters), jax.random.normal(for_latents, (latents,))])

    def kinetic_energy(momentum: Any, position: Any = None) -> Array:
        return momentum @ velocity(momentum) / 2

    def is_turning(left: Any, right: Any, total: Any, *positions: Any) -> Any:
        direction = velocity(total - (left + right) / 2)
        return (left @ direction <= 0) | (right @ direction <= 0)

    def scale(position: Any, element: Any, *, inv: bool, trans: bool) -> Array:
        of_parameters = dense.scale(position[:size], element[:size], inv=inv, trans=trans)
        return jnp.concatenate([jnp.asarray(of_parameters), element[size:]])

    functions: Any = sample_momentum, kinetic_energy, is_turning, scale
    return Metric(*functions)


def _square_root(matrix: np.ndarray) -> np.ndarray:
    """Return the symmetric square root, with eigenvalues that rounding has made negative raised a little."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values.max()) ** 0.5) @ vectors.T
