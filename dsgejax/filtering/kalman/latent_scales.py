"""The coordinates in which a sampler draws the scales of the shocks that have volatility.

Once the data show roughly how large each shock was, its scale has a simple approximate posterior. The scales
are written as a function of *latents*, which are standard normals under that approximation, whatever the
parameters (Osmundsen, Kleppe and Liesenfeld, 2021). A *weight* makes up for the change of variables. So the
posterior is exact however poor the approximation is, and a good one only makes it easy to sample.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special, stats
from jaxtyping import Array, Float

from dsgejax.core import positions
from dsgejax.filtering.kalman.form import LOG_2PI, Conditions, FilterInputs
from dsgejax.filtering.kalman.start import finite_variance
from dsgejax.filtering.kalman.stretches import Stretch, filter_stretches, stretches_of
from dsgejax.linalg import guarded, without_deadlock
from dsgejax.model import Model, StochasticVolatility, StudentT
from dsgejax.model.amounts import Values, value_of
from dsgejax.solver import SwitchingStateSpace

ByShock = Float[Array, "periods shocks"]

# The guide fades out smoothly where rounding is amplified by this factor, and leaves the prior.
_FADING = 1e11
_NEWTON_STEPS = 4
# The mean of `log |e|` for a standard normal `e`.
_MEAN_LOG_SIZE = -(np.euler_gamma + np.log(2)) / 2


class Guide(NamedTuple):
    """What the data say of each shock at a scale of one: its estimate's square, and how much that explains.

    The approximate log-likelihood of a log scale `h` is `-shares * h - squares * exp(-2 h) / 2`. It is exact
    for a shock that the data reveal, whose share is one, and flat for one of which they say nothing.
    """

    squares: ByShock
    shares: ByShock


def guide_of(inputs: FilterInputs, conditions: Conditions) -> Guide:
    """Return the guide for all sources of the rows that are filtered. The presample says nothing."""
    stretches = stretches_of(conditions)
    if conditions.may_be_diffuse:  # The constant gain is then not accurate enough.
        stretches = [Stretch(0, conditions.periods, reveals=False)]

    def compute(arguments: tuple[SwitchingStateSpace, Array, Array]) -> tuple[Guide, tuple[()], Array]:
        whole = filter_stretches(*arguments, stretches, presample=0)
        trust = lax.stop_gradient(1 / (1 + whole.amplification / _FADING))
        is_usable = (trust > 1e-6) & jnp.isfinite(whole.sources).all()
        return Guide(trust * whole.sources**2, trust * whole.shares), (), is_usable

    assert isinstance(inputs.system, SwitchingStateSpace)
    guide, _, is_usable = guarded(compute)((inputs.system, finite_variance(inputs.start), inputs.y))
    counts = is_usable & (np.arange(conditions.periods)[:, None] >= conditions.presample)
    return Guide(*(jnp.where(counts, part, 0) for part in guide))


def scales_at(model: Model, parameters: Values, guide: Guide, latents: Array) -> tuple[ByShock, Array]:
    """Return all shocks' scales and the log weight, from a column of latents for each shock with volatility.

    The weight is the scales' prior density times the map's Jacobian, over the latents' normal density.
    """
    log_scales = jnp.zeros((len(latents), len(model.shocks)))
    log_weight = -stats.norm.logpdf(latents).sum()
    for kind, transform in _TRANSFORMS.items():
        laws = {shock: law for shock, law in model.volatility.items() if isinstance(law, kind)}
        if not laws:
            continue
        columns = positions(model.shocks, laws)
        arguments = {
            field.name: jnp.stack([value_of(getattr(law, field.name), parameters) for law in laws.values()])
            for field in dataclasses.fields(kind)
        }
        own_guide = Guide(*(part[:, columns] for part in guide))
        own, log_density = transform(
            own_guide, latents[:, positions(list(model.volatility), laws)], **arguments
        )
        log_scales = log_scales.at[:, columns].set(own)
        log_weight += log_density
    return jnp.exp(log_scales), log_weight


def _student_t(guide: Guide, latents: ByShock, degrees: Array) -> tuple[ByShock, Array]:
    """Return the log scales, and the log prior density of the latents that follows from the law.

    The precision `1 / scale^2` has a gamma prior, and so a gamma posterior under the guide. The latents are
    mapped close to that posterior's quantiles, by the first terms of Temme's (1992) expansion.
    """
    shape = (degrees + guide.shares) / 2
    rate = (degrees + guide.squares) / 2

    def log_precision_at(latents: Array) -> Array:
        x = latents / jnp.sqrt(shape) - 1 / (3 * shape)
        # This is `x - x^2/6 + x^3/36` near zero, and rises in a straight line far from it.
        return jnp.log(shape / rate) + x - x**2 / 6 / jnp.sqrt(1 + x / 3 + x**2 / 16)

    log_precision, slope = jax.jvp(log_precision_at, (latents,), (jnp.ones_like(latents),))
    half = degrees / 2
    log_prior = half * (jnp.log(half) + log_precision - jnp.exp(log_precision)) - special.gammaln(half)
    return -log_precision / 2, jnp.sum(log_prior + jnp.log(slope))


def _stochastic_volatility(
    guide: Guide, latents: ByShock, persistence: Array, size: Array
) -> tuple[ByShock, Array]:
    """Return the log scales, and the log prior density of the latents that follows from the law.

    The approximate posterior is Laplace's: a normal around the mode, whose precision is tridiagonal.
    """
    periods = len(latents)
    rows = np.arange(periods)[:, None]
    prior_diagonal = (1 + (1 - (rows == 0) - (rows == periods - 1)) * persistence**2) / size**2
    beside = -persistence / size**2

    def newton_step(log_scales: Array, _: None) -> tuple[Array, None]:
        squares = guide.squares * jnp.exp(-2 * log_scales)
        target = squares - guide.shares + 2 * squares * log_scales
        return _solve_tridiagonal(prior_diagonal + 2 * squares, beside, target), None

    # Newton's steps overshoot from far above, so they start from the shocks' smoothed log sizes. A few steps
    # are enough, since the mode only sets the coordinates.
    rough = jnp.log(guide.squares / (guide.shares + 1e-12) + 1e-4) / 2 - _MEAN_LOG_SIZE
    first = _solve_tridiagonal(prior_diagonal + 2 * guide.shares, beside, 2 * guide.shares * rough)
    mode, _ = lax.scan(newton_step, first, length=_NEWTON_STEPS)
    curvature = prior_diagonal + 2 * guide.squares * jnp.exp(-2 * mode)
    offsets, log_determinant = _correlated_normals(curvature, beside, latents)

    log_scales = mode + offsets
    first_innovation = log_scales[:1] * jnp.sqrt(1 - persistence**2)
    innovations = jnp.concatenate([first_innovation, log_scales[1:] - persistence * log_scales[:-1]]) / size
    constants = jnp.log(1 - persistence**2) / 2 - periods * (jnp.log(size) + LOG_2PI / 2)
    return log_scales, constants.sum() - jnp.sum(innovations**2) / 2 - log_determinant / 2


def _solve_tridiagonal(diagonal: ByShock, beside: Array, target: ByShock) -> ByShock:
    """Solve each shock's system, whose matrix has this diagonal and one number beside it throughout."""
    has_earlier = np.arange(len(diagonal)) > 0
    below = beside[:, None] * has_earlier
    solution = without_deadlock(lax.linalg.tridiagonal_solve)(
        below, diagonal.T, below[:, ::-1], target.T[..., None]
    )
    return solution[..., 0].T


def _correlated_normals(diagonal: ByShock, beside: Array, latents: ByShock) -> tuple[ByShock, Array]:
    """Turn standard normals into normals of this tridiagonal precision. Return its log determinant too."""

    def eliminate(inverse_pivot: Array, entry: Array) -> tuple[Array, Array]:
        pivot = entry - beside**2 * inverse_pivot
        return 1 / pivot, pivot

    def substitute(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        own, slope = row
        value = own - slope * later
        return value, value

    _, pivots = lax.scan(eliminate, jnp.zeros_like(beside), diagonal)
    _, normals = lax.scan(
        substitute, jnp.zeros_like(beside), (latents / jnp.sqrt(pivots), beside / pivots), reverse=True
    )
    return normals, jnp.log(pivots).sum()


_TRANSFORMS: dict[type, Callable[..., tuple[ByShock, Array]]] = {
    StudentT: _student_t,
    StochasticVolatility: _stochastic_volatility,
}
