"""Where `A x(+1) + B x + C x(-1) + D e = 0` has entries, and the structure that this reveals."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

Places = tuple[int, ...]


class Layout(NamedTuple):
    """The sparsity of `[A B C D]`.

    Attributes:
        forward, states: the variables that have a lead, and a lag.
        shape: that of the whole matrix.
        rows, columns: where its entries are that can differ from zero.
        leading, trailing: how many first rows and last columns have entries of their own variable and
            equation alone, apart from shocks. `in_blocks` finds them.
    """

    forward: Places
    states: Places
    shape: tuple[int, int]
    rows: Places
    columns: Places
    leading: int = 0
    trailing: int = 0

    def with_lead_and_lag(self) -> "Layout":
        """With a column of zeros for an empty `A` or `C`, since XLA can miscompile slices of empty blocks."""
        columns, (n, width), lead, lag = (
            np.array(self.columns, int),
            self.shape,
            not self.forward,
            not self.states,
        )
        columns += int(lead) + int(lag) * (columns >= len(self.forward) + n)
        shape = n, width + lead + lag
        return Layout(self.forward or (0,), self.states or (0,), shape, self.rows, tuple(columns.tolist()))

    def sources(self) -> list[np.ndarray]:
        """For each cell of `A`, `B` and `[C D]`, its entry's place; for a zero, the one after the last."""
        places = np.full(self.shape, len(self.rows))
        places[self.rows, self.columns] = np.arange(len(self.rows))
        return np.split(places, np.cumsum([len(self.forward), self.shape[0]]), axis=1)

    def matrices(self, entries: Array) -> list[Array]:
        """`A` and `B`, by a scatter, whose transpose is cheap."""
        places = np.array(self.rows, np.uint32), np.array(self.columns, np.uint32)
        whole = jnp.zeros(self.shape).at[places].set(entries, unique_indices=True, mode="promise_in_bounds")
        return jnp.split(whole, np.cumsum([len(self.forward), self.shape[0]]), axis=1)[:2]

    def exogenous(self) -> np.ndarray:
        """Which variables an equation without leads sets from their own past and exogenous variables."""
        backward, now, held = self._patterns()
        found = np.zeros(len(now), bool)
        while True:
            defining = backward & ((held & ~found).sum(axis=1) == 1)
            if not (new := now[defining].any(axis=0) & ~found).any():
                return found
            found |= new

    def in_blocks(self) -> tuple["Layout", np.ndarray]:
        """The same entries with variables and equations in block triangular order, and where variables went.

        First come processes that depend on their own past alone. Last come outputs, which have no lead or
        lag and appear in one equation alone. Each of those stands in the place of its equation.
        """
        (backward, now, held), (n, width), nf = self._patterns(), self.shape, len(self.forward)
        own = now & (backward & (held.sum(axis=1) == 1))[:, None]
        alone = now & (now.sum(axis=0) == 1) & ~own
        alone[:, self.forward + self.states] = False
        first, last = _pairs(own), _pairs(alone)
        row_of, place = (
            np.argsort(np.r_[early, np.setdiff1d(np.arange(n), np.r_[early, late]), late])
            for early, late in zip(first, last, strict=True)
        )
        column_of = np.r_[np.arange(nf), nf + place, np.arange(nf + n, width)]
        forward, states, rows, columns = (
            tuple(new[list(old)].tolist())
            for new, old in zip((place, place, row_of, column_of), self[:2] + self[3:5], strict=True)
        )
        return Layout(forward, states, self.shape, rows, columns, len(first[0]), len(last[0])), place

    def _patterns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which equations have no lead, which variables each holds today, and which today or with a lag."""
        leads, now, lags = (places < len(self.rows) for places in self.sources())
        held = now.copy()
        held[:, self.states] |= lags[:, : len(self.states)]
        return leads.sum(axis=1) == 0, now, held


def _pairs(pattern: np.ndarray) -> np.ndarray:
    """Rows and columns of true entries, none twice, in a pattern with one in each row or in each column."""
    pairs = np.argwhere(pattern)
    for axis in (0, 1):
        pairs = pairs[np.unique(pairs[:, axis], return_index=True)[1]]
    return pairs.T
