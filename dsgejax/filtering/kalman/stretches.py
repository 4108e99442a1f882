"""The likelihood of a system that switches or has scales, one stretch of periods after another.

A long stretch of one regime, whose complete data reveal the shocks, takes the filter of constant gain. The
plain filter takes the periods in between. Each hands its belief about the states to the next.
"""

from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.filtering.kalman.form import (
    MOST_AMPLIFICATION,
    Belief,
    Conditions,
    FilterInputs,
    Form,
    is_as_compiled,
)
from dsgejax.filtering.kalman.plain import are_regular, filter_from, log_densities_of_cells
from dsgejax.filtering.kalman.revealing import FilteredStretch, filter_revealing
from dsgejax.solver import StateSpace, SwitchingStateSpace

# The constant gain has a fixed cost, which is about that of the plain filter for this many periods.
_SHORTEST = 12
# Each stretch is compiled by itself, so only the longest ones take the constant gain.
_MOST_REVEALING = 4


class Stretch(NamedTuple):
    """The periods from `first` to before `stop`, and whether they take the constant gain."""

    first: int
    stop: int
    reveals: bool


class Stretches(Form):
    """The filter by stretches."""

    def applies(self, conditions: Conditions) -> bool:
        return conditions.regimes is not None and any(each.reveals for each in stretches_of(conditions))

    def log_likelihood(self, inputs: FilterInputs, conditions: Conditions) -> tuple[Array, Array]:
        assert isinstance(inputs.system, SwitchingStateSpace)
        whole = filter_stretches(
            inputs.system, inputs.start.variance, inputs.y, stretches_of(conditions), conditions.presample
        )
        exact = is_as_compiled(inputs, conditions) & (whole.amplification < MOST_AMPLIFICATION)
        return whole.log_likelihood, exact


def stretches_of(conditions: Conditions) -> list[Stretch]:
    """Cut the sample into stretches. Only the regimes and the pattern of the gaps matter."""
    assert conditions.regimes is not None
    can_reveal = ~conditions.missing.any(axis=1) & (conditions.series == conditions.sources)
    runs = []
    first = 0
    for (_, reveals), rows in groupby(zip(conditions.regimes, np.ravel(can_reveal), strict=True)):
        stop = first + len(list(rows))
        if reveals and stop - first >= _SHORTEST:
            runs.append(Stretch(first, stop, True))
        first = stop
    longest = sorted(runs, key=lambda run: run.stop - run.first, reverse=True)[:_MOST_REVEALING]

    stretches = []
    first = 0
    for run in sorted(longest):
        stretches += [Stretch(first, run.first, False), run]
        first = run.stop
    stretches.append(Stretch(first, conditions.periods, False))
    return [stretch for stretch in stretches if stretch.first < stretch.stop]


def filter_stretches(
    system: SwitchingStateSpace, variance: Array, y: Array, stretches: list[Stretch], presample: int
) -> FilteredStretch:
    """Filter the whole sample, from states of mean zero and this variance."""
    belief = Belief(jnp.zeros(len(variance)), variance)
    parts = []
    for first, stop, reveals in stretches:
        own = system.between(first, stop)
        skipped = int(np.clip(presample - first, 0, stop - first))
        if reveals:
            *matrices, drift = jax.tree.map(itemgetter(own.rows[0]), own.regimes)
            scales = own.scales if any(own.is_scaled) else None
            part = filter_revealing(StateSpace(*matrices), drift, scales, belief, y[first:stop], skipped)
        else:
            part = _filter_plainly(own, belief, y[first:stop], skipped, variance)
        parts.append(part)
        belief = part.belief
    return FilteredStretch(
        log_likelihood=jnp.stack([part.log_likelihood for part in parts]).sum(),
        belief=belief,
        sources=jnp.concatenate([part.sources for part in parts]),
        shares=jnp.concatenate([part.shares for part in parts]),
        amplification=jnp.stack([part.amplification for part in parts]).sum(),
    )


def _filter_plainly(
    switching: SwitchingStateSpace, belief: Belief, y: Array, skipped: int, start_variance: Array
) -> FilteredStretch:
    """Filter a stretch by the plain filter. Its sources are estimated from the data up to their period."""
    system = switching.by_period()
    after, steps = filter_from(system, belief, y)
    loadings = steps.whitener @ system.D
    return FilteredStretch(
        log_likelihood=log_densities_of_cells(steps, y)[skipped:].sum(),
        belief=after,
        sources=jnp.einsum("ts,tse->te", steps.innovation, loadings),
        shares=jnp.sum(loadings**2, axis=1),
        amplification=jnp.where(are_regular(system, start_variance, steps, y), 0.0, jnp.inf),
    )
