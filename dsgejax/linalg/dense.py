"""Small dense matrices, in few operations: on a CPU each costs more than its arithmetic."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg.deadlock import without_deadlock
from dsgejax.linalg.platforms import by_platform

# OpenBLAS shares a triangular solve with this many right-hand entries among threads, and an LU factorization
# with this many entries. Where the cores are busy, waiting for those threads takes milliseconds.
_THREADED_SOLVE, THREADED_FACTORIZATION = 1024, 10_000


def largest(x: Array) -> Array:
    """The largest absolute entry; zero for an empty array, and infinite if any entry is NaN."""
    return jnp.max(jnp.where(jnp.isnan(x), jnp.inf, jnp.abs(x)), initial=0.0)


def squared_norm(x: Array) -> Array:
    """The sum of squares. A CPU takes the columns' sums side by side."""
    return jnp.sum(jnp.sum(x * x, axis=0))


def rows_at(M: Array, places: Sequence[int] | np.ndarray) -> Array:
    """`M[places]` for distinct, constant places, without the checks that make indexing slow to trace."""
    if not len(places) or not M.size:
        return jnp.zeros((len(places), *M.shape[1:]), M.dtype)
    layout = lax.GatherDimensionNumbers(tuple(range(1, M.ndim)), (0,), (0,))
    index = np.array(places, np.int32)[:, None]
    return lax.gather(M, index, layout, (1, *M.shape[1:]), unique_indices=True, mode="promise_in_bounds")


def columns_at(M: Array, places: Sequence[int] | np.ndarray, width: int) -> Array:
    """A matrix of this `width` that has the columns of `M` at `places`, and zeros elsewhere."""
    source = np.full(width, len(places))
    source[list(places)] = np.arange(len(places))
    return jnp.take(lax.pad(M, 0.0, ((0, 0, 0), (0, 1, 0))), source, axis=1, mode="clip")


def entries_at(vector: Array, places: np.ndarray) -> Array:
    """`vector[places]` for constant places, with zero where a place is `len(vector)`."""
    return jnp.pad(vector, (0, 1)).at[places.astype(np.uint32)].get(mode="promise_in_bounds")


def group_sums(entries: Array, groups: np.ndarray, count: int) -> Array:
    """The sum of each of `count` groups' entries. Unlike a scatter, it adds in one order on every device."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups, minlength=count)
    members = np.full((count, sizes.max(initial=0)), len(groups))
    members[np.arange(members.shape[1]) < sizes[:, None]] = order
    return entries_at(entries, members).sum(axis=1)


def symmetric(M: Float[Array, "... n n"]) -> Float[Array, "... n n"]:
    """The symmetric part of `M`."""
    return (M + M.mT) / 2


def reversible(left: Float[Array, "m k"], change: Float[Array, "k n"]) -> Float[Array, "m n"]:
    """`left @ change`, whose transpose reads a copy of `left.T`: a CPU is slow to multiply by it in place."""
    return lax.dot_general(lax.optimization_barrier(left.T), change, (((0,), (0,)), ((), ())))


@partial(jax.jit, static_argnames="grouped")
def solve_linear(M: Array, rhs: Array | np.ndarray, grouped: bool = True) -> tuple[Array, Array]:
    """The solution of `M X = rhs`, and the pivots of the elimination."""
    if M.size == 0:
        return jnp.asarray(rhs), jnp.ones(0)
    factors, _, order = without_deadlock(lax.linalg.lu)(M)

    def substitute(columns: Array) -> Array:
        half = lax.linalg.triangular_solve(factors, columns, left_side=True, lower=True, unit_diagonal=True)
        return lax.linalg.triangular_solve(factors, half, left_side=True)

    permuted = jnp.take(rhs, order, axis=0, mode="clip")
    solve = partial(_unthreaded, substitute) if grouped else substitute
    return without_deadlock(solve)(permuted), diagonal(factors)


def solve_in_blocks(M: Array, rhs: Array, leading: int, trailing: int) -> tuple[Array, Array]:
    """`solve_linear`, where the `leading` rows and `trailing` columns of `M` hold only their diagonal.

    It has no derivative.
    """
    if not (leading or trailing) or leading + trailing == len(M):  # XLA can miscompile empty blocks
        return solve_linear(M, rhs)
    end = len(M) - trailing

    def by_blocks(M: Array, rhs: Array) -> tuple[Array, Array]:
        pivots = diagonal(M)
        first, known = rhs[:leading] / pivots[:leading, None], rhs[leading:]
        if leading:
            known -= M[leading:, :leading] @ first
        inner, found = solve_linear(M[leading:end, leading:end], known[: end - leading])
        parts = [first, inner]
        if trailing:
            parts.append((known[end - leading :] - M[end:, leading:end] @ inner) / pivots[end:, None])
        return jnp.vstack(parts), jnp.concatenate([pivots[:leading], found, pivots[end:]])

    like = jax.ShapeDtypeStruct(rhs.shape, M.dtype), jax.ShapeDtypeStruct((len(M),), M.dtype)
    at_once = partial(solve_linear, grouped=False)  # fewer kernels for a GPU
    solution, pivots = by_platform(by_blocks, at_once, [M, rhs], like)
    return solution, pivots


def _unthreaded(solve: Callable[[Array], Array], rhs: Array) -> Array:
    """`solve(rhs)`, in groups of columns that OpenBLAS leaves to one thread, unless the matrix is large."""
    if rhs.size < _THREADED_SOLVE or len(rhs) ** 2 >= THREADED_FACTORIZATION:
        return solve(rhs)
    groups = -(-rhs.shape[1] // ((_THREADED_SOLVE - 1) // len(rhs)))

    def in_groups(rhs: Array) -> Array:  # `vmap` would join them again
        return jnp.hstack([solve(group) for group in jnp.array_split(rhs, groups, axis=1)])

    return lax.platform_dependent(rhs, cpu=in_groups, default=solve)


def diagonal(M: Array) -> Array:
    """The diagonals of square matrices, as a strided slice."""
    n = M.shape[-1]
    return lax.slice_in_dim(M.reshape(*M.shape[:-2], n * n), 0, n * n, n + 1, axis=M.ndim - 2)


@jax.custom_jvp
def invert(M: Float[Array, "n n"]) -> tuple[Array, Array]:
    """The inverse of `M` and the log of its absolute determinant. Derivatives are products alone."""
    inverse, pivots = solve_linear(M, np.eye(len(M)))
    return inverse, jnp.log(jnp.abs(pivots)).sum()


@invert.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverse, log_determinant = invert(*primals)
    (dM,) = tangents
    return (inverse, log_determinant), (-inverse @ dM @ inverse, jnp.vdot(inverse.T, dM))


@jax.custom_jvp
@without_deadlock
def whiten(F: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangular `W` with `W F W' = I`; NaN unless `F` is positive definite."""
    factor = lax.linalg.cholesky(F, symmetrize_input=False)
    solve = partial(lax.linalg.triangular_solve, factor, left_side=True, lower=True)
    return _unthreaded(solve, jnp.eye(len(F)))


@whiten.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    W, n = whiten(*primals), len(primals[0])
    return W, ((W @ symmetric(tangents[0]) @ W.T) * (np.eye(n) / 2 - np.tri(n))) @ W
