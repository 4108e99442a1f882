"""The spectral projector onto a matrix's unit roots, without an eigendecomposition."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg.control import where_needed
from dsgejax.linalg.deadlock import without_deadlock
from dsgejax.linalg.dense import invert, largest, solve_linear, squared_norm
from dsgejax.linalg.rules import custom_jvp
from dsgejax.linalg.stein import solve_stein

UNIT_ROOT_MARGIN = 1e-6
_SQUARINGS = 32


def unit_root_projector(A: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The projector that commutes with `A` and keeps its roots of modulus above `1 - 1e-6`.

    It is the limit of `Z (I + Z)^-1` for `Z = (A / radius)^(2^k)`. The powers are kept as a pencil
    `V^-1 U` and squared by QR, the inverse-free iteration of Bai, Demmel and Gu (1997), which
    stays accurate for repeated and complex unit roots. A matrix without any costs a few products.
    """
    return where_needed(has_unit_root(lax.stop_gradient(A)), lambda: _projector(None, A), jnp.zeros_like(A))


def has_unit_root(A: Array) -> Array:
    """Return false if a power of `A / radius` has a norm below one, which proves all roots smaller."""

    def unfinished(state: tuple[Array, Array]) -> Array:
        power, squarings = state
        return (squared_norm(power) >= 1) & (squared_norm(power) < 1e100) & (squarings < _SQUARINGS)

    def square(state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, squarings = state
        return power @ power, squarings + 1

    power, _ = lax.while_loop(unfinished, square, (A / (1 - UNIT_ROOT_MARGIN), jnp.zeros((), int)))
    return squared_norm(power) >= 1


@custom_jvp
def _projector(_: None, A: Array) -> Array:
    n = len(A)
    if n == 0:
        return A

    def square(_: Array, pencil: tuple[Array, Array]) -> tuple[Array, Array]:
        U, V = pencil
        # The last columns take the product with Q', since a GPU forms a large Q one matrix at a time.
        stacked = jnp.block([[V, U, jnp.zeros_like(U)], [-U, jnp.zeros_like(U), V]])
        R = without_deadlock(jnp.linalg.qr)(stacked, mode="r")
        return R[n:, n : 2 * n], R[n:, 2 * n :]

    U, V = lax.fori_loop(0, _SQUARINGS, square, (A / (1 - UNIT_ROOT_MARGIN), jnp.eye(n)))
    projector, _ = solve_linear(U + V, U)
    # Without unit roots only rounding is left, and callers test for exact zeros.
    projector = jnp.where(largest(projector) < 1e-3 / n, 0.0, projector)
    # A repeated root costs half the digits, which one Newton step wins back.
    projector = projector @ projector @ (3 * jnp.eye(n) - 2 * projector)
    step = _change(A, projector, A @ projector + projector @ A - 2 * projector @ A @ projector)
    return jnp.where(largest(step) < 1e-3, projector + step, projector)


@_projector.defjvp
def _(_: None, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    projector = _projector(None, *primals)
    return projector, _change(*primals, projector, *tangents)


def _change(A: Array, projector: Array, dA: Array) -> Array:
    """The projector's change, to first order, when `A` changes by `dA`."""
    rest = jnp.eye(len(A)) - projector
    stable, unit_inverse = A @ rest, projector @ invert(A @ projector + rest)[0]
    into_stable = solve_stein(stable, unit_inverse, rest @ dA @ unit_inverse)
    return into_stable + solve_stein(unit_inverse, stable, unit_inverse @ dA @ rest)
