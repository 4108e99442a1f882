"""Checking the arguments that several functions share. Plain values stay in NumPy."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from dsgejax.core.errors import ModelError, listing, suggestion
from dsgejax.core.memory import check_fits
from dsgejax.core.table import is_traced

if TYPE_CHECKING:
    import pandas as pd

Names = str | Sequence[str] | None
# A DataFrame, a dict of series, or an array with one row a period. NaN is missing.
Data: TypeAlias = Union["pd.DataFrame", Mapping[str, ArrayLike], ArrayLike]
Seed = int | jax.Array


def checked_count(value: Any, name: str, least: int = 1, *, each: int | None = None) -> int:
    """Return an argument that must be a plain whole number of at least `least`.

    If it sets the length of arrays, `each` is the fewest numbers that they hold for each period, particle
    or draw. A count for which they cannot fit in memory is then refused.
    """
    if is_traced(value):
        raise ModelError(f"`{name}` sets the size of the result, so it cannot vary under jit or vmap.")
    if each is not None and is_number(value) and value < math.inf:
        check_fits(value, f"`{name}`", each)
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def chosen(names: Names, known: Sequence[str], kind: str) -> tuple[str, ...]:
    """Some of the `known` names, in the order asked; all of them for `None`."""
    if names is None:
        return tuple(known)
    if not hasattr(names, "__iter__"):
        raise ModelError(f"Expected a list of {kind} names, not {names!r}.")
    asked = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    if not asked:
        raise ModelError(f"Name at least one {kind}. The choices are {listing(known, 30)}.")
    for name in asked:
        if name not in known:
            raise ModelError(f"There is no {kind} '{name}'. {suggestion(name, known)}")
    return asked


def checked_level(level: Any) -> float:
    """The probability inside a band."""
    if is_traced(level) or not (is_number(level) and 0 < level < 1):
        raise ModelError(f"`level` must be a number between 0 and 1, such as 0.9, not {level!r}.")
    return float(level)


def is_number(value: Any) -> bool:
    """Whether this is one real number, plain or traced."""
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        return value.ndim == 0 and value.dtype.kind in "fiu"
    return isinstance(value, int | float) and not isinstance(value, bool)


def checked_seed(seed: Any) -> Any:
    """A whole number or a JAX key, which `random_key` takes."""
    if isinstance(seed, jax.Array):
        typed = jnp.issubdtype(seed.dtype, jax.dtypes.prng_key)
        if (seed.shape == () and (typed or seed.dtype.kind in "iu")) or _is_raw_key(seed):
            return seed
    elif isinstance(seed, int | np.integer) and abs(int(seed)) < 2**63:
        return int(seed)
    raise ModelError(f"`seed` must be one whole number or JAX key, not {seed!r}. For many, use `jax.vmap`.")


def random_key(seed: Any) -> jax.Array:
    """The key of a checked seed, inside compiled code."""
    if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return seed
    return jax.random.wrap_key_data(seed) if _is_raw_key(seed) else jax.random.key(seed)


def _is_raw_key(seed: jax.Array) -> bool:
    return seed.shape == (2,) and seed.dtype == jnp.uint32


def named_paths(paths: Any, known: Sequence[str], kind: str, periods: int, fill: float) -> Any:
    """A mapping from names to paths as an array (periods, known), with `fill` where it is silent."""
    if not hasattr(paths, "keys"):
        raise ModelError(f"Expected a dict from {kind} names to paths, not a {type(paths).__name__}.")
    names = chosen(list(paths.keys()), known, kind) if len(paths.keys()) else ()
    given = {name: _path(paths[name], name, periods) for name in names}
    xp: Any = jnp if is_traced(given) else np
    columns = [given.get(name, np.zeros(0)) for name in known]
    padded = [xp.concatenate([column, np.full(periods - len(column), fill)]) for column in columns]
    return xp.stack(padded, axis=1) if padded else np.zeros((periods, 0))


def _path(values: Any, name: str, periods: int) -> Any:
    xp: Any = jnp if is_traced(values) else np
    try:
        path = xp.atleast_1d(xp.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise ModelError(f"The path of '{name}' must be a list of numbers, not {values!r}.") from None
    if path.ndim != 1 or len(path) > periods:
        raise ModelError(
            f"The path of '{name}' has shape {path.shape}, but needs one number a period for at most "
            f"{periods} periods. Shorten it, or raise `periods`."
        )
    if xp is np and np.isinf(path).any():
        raise ModelError(f"The path of '{name}' is infinite somewhere. Give finite numbers.")
    return path


def path_length(values: Any) -> int:
    """How many periods one of `named_paths`' entries covers. A single number covers one."""
    return len(values) if isinstance(values, Sequence) or np.ndim(values) else 1
