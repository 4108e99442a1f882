"""A model's functions as programs on vectors, each made when it is first needed.

*Values* are the variables' steady state and then all parameters. *Offsets* are the distances of the
unknowns, which have no closed form, from their guess.
"""

import hashlib
from dataclasses import fields
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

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
        structure = structure_of(model)
        self._model = model
        self._structure = structure
        self.names = (*structure.variables, *structure.parameters)
        self.residuals = (*structure.equations, *(f"target of {name}" for name in model.targets))
        used = frozenset().union(*structure.uses)
        self.dated = sorted(i for i in used if i < 3 * len(structure.variables))

    @cached_property
    def values(self) -> Program:
        """The program that takes the offsets and the free parameters, and gives the values."""
        count = len(self._structure.unknowns) + len(self._model.parameters)
        return Program(trace(lambda *inputs: list(self._values(inputs).values()), count))

    @cached_property
    def equations(self) -> Program:
        """The program that takes lag, now, lead, shock, steady and p, and gives the residuals.

        It is differentiated by the first four.
        """
        varied = 3 * len(self._structure.variables) + len(self._model.shocks)
        return Program(self._structure.program, varied)

    @cached_property
    def conditions(self) -> Program:
        """The program that takes the values, and gives the residuals of the static forms and the targets.

        It is differentiated by all its inputs.
        """

        def conditions(*values: Array) -> list[Array]:
            named = dict(zip(self.names, values, strict=True))
            return list(self._structure.conditions(named).values())

        return Program(trace(conditions, len(self.names)), len(self.names))

    @cached_property
    def static(self) -> Program:
        """The program that takes nudges, offsets and free parameters, and gives the `residuals` at rest.

        The unknowns follow the residuals, and all are differentiated by the nudges and the offsets. A nudge
        moves one of the `dated` by a share of its size. Nudges are always zero, but their derivatives measure
        an equation's terms, even where those cancel.
        """
        structure = self._structure
        nudges = len(self.dated)

        def residuals(*inputs: Array) -> list[Array]:
            values = self._values(inputs[nudges:])
            dated = [values[name] for name in structure.variables] * 3
            for place, nudge in zip(self.dated, inputs[:nudges], strict=True):
                dated[place] += nudge * (jnp.abs(dated[place]) + 1e-6)
            found = structure.residuals(*dated, *np.zeros(len(self._model.shocks)), *values.values())
            named = dict(zip(structure.equations, found, strict=True)) | structure.conditions(values)
            return [*(named[name] for name in self.residuals), *(values[name] for name in structure.unknowns)]

        varied = nudges + len(structure.unknowns)
        return Program(trace(residuals, varied + len(self._model.parameters)), varied)

    @cached_property
    def fingerprint(self) -> str | None:
        """A hash of all that a likelihood depends on, or `None` if a function has rare operations."""
        listings = [program.listing() for program in (self.values, self.equations, self.conditions)]
        keywords = [each.name for each in fields(self._model) if each.init and each.name not in _UNLISTED]
        declared = repr([getattr(self._model, keyword) for keyword in keywords])
        # An object that prints as its address would give another hash in each process.
        if None in listings or " at 0x" in declared:
            return None
        structure = self._structure
        roles = structure.unknowns, sorted(structure.guessed), structure.calibrated
        described = (listings, declared, self.names, self.residuals, roles)
        return hashlib.sha256(repr(described).encode()).hexdigest()

    def _values(self, inputs: tuple[Array, ...]) -> dict[str, Array]:
        """Return the values by name, from the offsets and then the free parameters."""
        structure = self._structure
        count = len(structure.unknowns)
        offsets = dict(zip(structure.unknowns, inputs[:count], strict=True))
        free = dict(zip(self._model.parameters, inputs[count:], strict=True))
        guess = structure.guesses(free) if count else {}
        unknowns = {name: guess.get(name, 0.0) + offset for name, offset in offsets.items()}
        targeted = {name: unknowns[name] for name in self._model.targets}
        found = structure.closed_forms(free | targeted) | unknowns
        return {name: found[name] for name in self.names}


@lru_cache(maxsize=256)
def programs_of(model: Model) -> Programs:
    """Return a model's programs, which all its compilations share."""
    return Programs(model)


@partial(jax.jit, static_argnums=0)
def values_at(model: Model, offsets: Array, free: Array) -> Array:
    """Return all variables and then all parameters, with the unknowns at their guess plus `offsets`."""
    values, _ = programs_of(model).values(jnp.concatenate([offsets, free]))
    return values


class StaticSystem(NamedTuple):
    """The equations at rest as functions of the unknowns, in the form that `linalg.find_root` takes.

    Attributes:
        residuals: those of the equations and then of the targets.
        jacobian: their derivatives by the unknowns.
        row_sizes: the size of each equation's terms.
        column_sizes: the size of each unknown.
    """

    residuals: Array
    jacobian: Array
    row_sizes: Array
    column_sizes: Array

    def scaled_jacobian(self) -> Array:
        """Return the Jacobian in units where each row and each column has the size one."""
        return self.jacobian * self.column_sizes / self.row_sizes[:, None]


@partial(jax.jit, static_argnums=0)
def static_system(model: Model, sizes: Array, offsets: Array, free: Array) -> StaticSystem:
    """Return the system at some offsets. No unknown counts as smaller than its entry of `sizes`."""
    programs = programs_of(model)
    program = programs.static
    nudges = len(programs.dated)
    count = len(programs.residuals)
    results, slopes = program(jnp.concatenate([np.zeros(nudges), offsets, free]))
    column_sizes = jnp.maximum(sizes, jnp.abs(results[count:]))
    input_sizes = jnp.r_[np.ones(nudges), column_sizes]
    row_sizes = program.row_sums(jnp.abs(slopes) * input_sizes[program.columns])[:count]
    return StaticSystem(
        residuals=results[:count],
        jacobian=program.dense(slopes, nudges + np.arange(len(offsets)))[:count],
        row_sizes=jnp.where(row_sizes > 0, row_sizes, 1),
        column_sizes=column_sizes,
    )
