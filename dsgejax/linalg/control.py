"""Control flow that stays cheap under `vmap` and finite under `grad`."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Tree = TypeVar("Tree")
Values = TypeVar("Values")
Integers = TypeVar("Integers")


@jax.custom_batching.custom_vmap
def _any_in_batch(flag: Array) -> Array:
    return flag


@_any_in_batch.def_vmap
def _(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return _any_in_batch(flag.any(axis=0) if batched[0] else flag), False


def where_needed(needed: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` if `needed`, else `otherwise`.

    Under `vmap` a plain `cond` runs both sides; this runs `compute` only if some element needs it.
    """

    def select() -> Tree:
        return jax.tree.map(lambda new, old: jnp.where(needed, new, old), compute(), otherwise)

    return lax.cond(_any_in_batch(needed), select, lambda: otherwise)


def guarded(
    function: Callable[[Tree], tuple[Values, Integers, Array]],
) -> Callable[[Tree], tuple[Values, Integers, Array]]:
    """Give `function(x) -> (values, integers, ok)` a derivative of exactly zero where `ok` is false.

    Masking the values is not enough: in reverse mode a zero cotangent times a NaN is NaN. So the
    tangent of `x` is masked too, which cleans the cotangent after it has passed the NaN.
    """
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(
        primals: tuple[Tree], tangents: tuple[Tree]
    ) -> tuple[tuple[Values, Integers, Array], tuple[Values, Integers, Array]]:
        def values_first(x: Tree) -> tuple[Values, tuple[Integers, Array]]:
            values, integers, ok = function(x)
            return values, (integers, ok)

        values, linear, (integers, ok) = jax.linearize(values_first, *primals, has_aux=True)

        def masked(tree: Values | Tree) -> Values:
            return jax.tree.map(lambda leaf: jnp.where(ok, leaf, 0), tree)

        return (values, integers, ok), (masked(linear(masked(*tangents))), *no_tangent((integers, ok)))

    return wrapped


def ignoring_nan_cotangents(x: Array) -> Array:
    """Return `x`. If it holds a NaN, reverse mode takes the NaN cotangents that come back to it as zero.

    A caller that masks out a statistic of a failed result sends such cotangents back, as zero times NaN.
    """
    failed = jnp.isnan(x).any()
    return lax.custom_linear_solve(
        lambda same: same,
        x,
        solve=lambda _, same: same,
        transpose_solve=lambda _, cotangent: jnp.where(failed & jnp.isnan(cotangent), 0, cotangent),
    )


def no_tangent(tree: Tree) -> Tree:
    """The tangent of integers and flags."""
    return jax.tree.map(jax.custom_derivatives.zero_from_primal, tree)
