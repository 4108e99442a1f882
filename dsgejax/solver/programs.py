"""A model's functions as programs on vectors, each made when it is first needed.

*Values* are the variables' steady state and then all parameters. *Offsets* are the distances of the
unknowns, which have no closed form, from their guess.
"""

import hashlib
from dataclasses import fields
from functools import cached_property, lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.derivatives import Program
from dsgejax.model import Model, structure_of
from dsgejax.model.tracing import trace

# The functions that the programs hold, and what no solution depends on.
_UNLISTED = {"equations", "steady_state", "guess", "derived", "targets", "static", "priors", "restrictions"}


class Programs:
    """The programs of one model.

    Attributes:
        names: those of the values.
        residuals: the names of the equations and then of the targets.
        dated: the lags, current values and leads that the equations hold, as inputs of `equations`.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._structure = model, (structure := structure_of(model))
        self.names = (*structure.variables, *structure.parameters)
        self.residuals = (*structure.equations, *(f"target of {name}" for name in model.targets))
        self.dated = sorted(i for i in frozenset().union(*structure.uses) if i < 3 * len(structure.variables))

    @cached_property
    def values(self) -> Program:
        """From the offsets and the free parameters to the values."""
        count = len(self._structure.unknowns) + len(self._model.parameters)
        return Program(trace(lambda *inputs: list(self._values(inputs).values()), count))

    @cached_property
    def equations(self) -> Program:
        """From lag, now, lead, shock, steady and p to the residuals, differentiated by the first four."""
        return Program(self._structure.program, 3 * len(self._structure.variables) + len(self._model.shocks))

    @cached_property
    def conditions(self) -> Program:
        """From the values to the residuals of the static forms and the targets, differentiated by all."""

        def conditions(*values: Array) -> list[Array]:
            return list(self._structure.conditions(dict(zip(self.names, values, strict=True))).values())

        return Program(trace(conditions, len(self.names)), len(self.names))

    @cached_property
    def static(self) -> Program:
        """From nudges, offsets and free parameters to the `residuals` at rest, and then the unknowns.

        It is differentiated by the first two. A nudge moves one of the `dated` by a share of its size.
        Nudges are always zero, but their derivatives measure an equation's terms, even where those cancel.
        """
        structure, count = self._structure, len(self.dated)

        def residuals(*inputs: Array) -> list[Array]:
            values = self._values(inputs[count:])
            moved = [values[name] for name in structure.variables] * 3
            for place, nudge in zip(self.dated, inputs, strict=False):
                moved[place] += nudge * (jnp.abs(moved[place]) + 1e-6)
            found = structure.residuals(*moved, *np.zeros(len(self._model.shocks)), *values.values())
            named = dict(zip(structure.equations, found, strict=True)) | structure.conditions(values)
            return [*(named[name] for name in self.residuals), *(values[name] for name in structure.unknowns)]

        varied = count + len(structure.unknowns)
        return Program(trace(residuals, varied + len(self._model.parameters)), varied)

    @cached_property
    def fingerprint(self) -> str | None:
        """A hash of all that a likelihood depends on, or `None` if a function has rare operations."""
        model = self._model
        listings = [program.listing() for program in (self.values, self.equations, self.conditions)]
        declared = repr(
            [getattr(model, each.name) for each in fields(model) if each.init and each.name not in _UNLISTED]
        )
        if None in listings or " at 0x" in declared:
            return None
        described = (listings, declared, self.names, self.residuals, self._structure.unknowns)
        return hashlib.sha256(repr((*described, sorted(self._structure.guessed))).encode()).hexdigest()

    def _values(self, inputs: tuple[Array, ...]) -> dict[str, Array]:
        structure, count = self._structure, len(self._structure.unknowns)
        free = dict(zip(self._model.parameters, inputs[count:], strict=True))
        guess = structure.guesses(free) if count else {}
        unknown = {
            name: guess.get(name, 0.0) + x for name, x in zip(structure.unknowns, inputs, strict=False)
        }
        found = structure.closed_forms(free | {name: unknown[name] for name in self._model.targets}) | unknown
        return {name: found[name] for name in self.names}


@lru_cache(maxsize=256)
def programs_of(model: Model) -> Programs:
    """A model's programs, which all its compilations share."""
    return Programs(model)


@partial(jax.jit, static_argnums=0)
def values_at(model: Model, offsets: Array, free: Array) -> Array:
    """All variables and then all parameters, with the unknowns at their guess plus `offsets`."""
    return programs_of(model).values(jnp.concatenate([offsets, free]))[0]


@partial(jax.jit, static_argnums=0)
def static_system(model: Model, sizes: Array, offsets: Array, free: Array) -> tuple[Array, ...]:
    """The residuals at rest, their Jacobian, and the natural sizes of its rows and columns."""
    programs = programs_of(model)
    static, nudges, count = programs.static, len(programs.dated), len(programs.residuals)
    results, derivatives = static(jnp.concatenate([np.zeros(nudges), offsets, free]))
    columns = jnp.maximum(sizes, jnp.abs(results[count:]))
    rows = static.row_sums(jnp.abs(derivatives) * jnp.r_[np.ones(nudges), columns][static.columns])[:count]
    jacobian = static.dense(derivatives, nudges + np.arange(len(offsets)))[:count]
    return results[:count], jacobian, jnp.where(rows > 0, rows, 1), columns
