"""What commitment and discretion share: the planner's constraints."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array

from dsgejax.core import ModelError, listing
from dsgejax.core.arguments import Names, chosen
from dsgejax.derivatives import dependence
from dsgejax.derivatives.interpreter import only
from dsgejax.model import Episode, Model, Namespace, structure_of
from dsgejax.model.episodes import label_of
from dsgejax.model.objective import Discount, Objective, discount_of, traced_objective


class Problem(NamedTuple):
    """A planner's problem.

    Attributes:
        kept: the names of the equations that constrain the planner.
        dropped: those of the equations that the planner replaces.
        constraints: the program of the kept equations.
        objective: that of one period's utility or loss.
        shocks: those of the model, less any that only the dropped equations hold.
    """

    model: Model
    kept: tuple[str, ...]
    dropped: tuple[str, ...]
    constraints: core.ClosedJaxpr
    objective: core.ClosedJaxpr
    discount: Discount
    shocks: tuple[str, ...]

    def factor(self, p: Namespace | Mapping[str, Array]) -> Array:
        """The discount factor."""
        return jnp.asarray(p[self.discount] if isinstance(self.discount, str) else self.discount, float)

    def values(self, steady: Namespace, p: Namespace) -> list[Array]:
        """The steady state of the original variables, and then the original parameters."""
        structure = structure_of(self.model)
        return [*(steady[name] for name in structure.variables), *(p[name] for name in structure.parameters)]


def problem_of(
    model: Model, objective: Objective, what: str, without: Names, discount: Discount, instruments: Names
) -> Problem:
    """The problem, once it is checked that the planner has something to choose."""
    structure = structure_of(model)
    if not without:
        raise ModelError(
            "`without` must name the equations that the planner replaces, usually the policy rule: one for "
            f"each instrument. The equations are {listing(structure.equations, 30)}."
        )
    dropped = chosen(without, structure.equations, "equation")
    for episode in model.episodes:
        if episode.expected is not None:
            raise ModelError(
                f"A planner cannot take the {label_of(episode)}, which has `expected`: the optimal policy "
                "takes the parameters as lasting. Take it out of `episodes`. For a lower bound, give "
                "`ramsey` its `bounds`."
            )
    if instruments is not None and len(names := chosen(instruments, structure.variables, "variable")) != len(
        dropped
    ):
        raise ModelError(
            f"The planner has {len(names)} instruments ({listing(names)}), but `without` takes out "
            f"{len(dropped)} equations ({listing(dropped)}). Take out one equation for each instrument."
        )
    discount_of(model, discount, default_values(model), "(0, 1]")
    rows = [row for row, name in enumerate(structure.equations) if name not in dropped]
    program, n = traced_objective(model, objective, what), len(structure.variables)
    valued, used = (
        dependence(program.jaxpr)[0],
        frozenset[int]().union(*(structure.uses[row] for row in rows)),
    )
    if not any(i < 2 * n for i in valued):
        raise ModelError(f"`{what}` depends on no variable, so the planner has nothing to aim at.")
    held = {i % n for i in used if i < 3 * n} | {i % n for i in valued if i < 2 * n}
    if idle := [name for i, name in enumerate(structure.variables) if i not in held]:
        raise ModelError(
            f"Without {listing(dropped)}, neither an equation nor `{what}` holds {listing(idle)}, so nothing "
            "determines it. Too many equations are taken out: keep those that are not policy rules."
        )
    lost = frozenset[int]().union(*structure.uses) - used
    shocks = tuple(name for j, name in enumerate(model.shocks) if 3 * n + j not in lost)
    kept = tuple(structure.equations[row] for row in rows)
    return Problem(model, kept, dropped, only(structure.program, rows), program, discount, shocks)


def closed_forms_at(
    model: Model, p: Namespace | Mapping[str, Array], guess: Mapping[str, float]
) -> dict[str, Array]:
    """The model's parameters and closed forms, and guesses for the rest, given its free parameters."""
    structure, free = structure_of(model), {name: jnp.asarray(p[name]) for name in model.parameters}
    guesses = structure.guesses(free) | {name: jnp.asarray(value) for name, value in guess.items()}
    return guesses | structure.closed_forms(
        free | {name: guesses.get(name, jnp.ones(())) for name in model.targets}
    )


def default_values(model: Model) -> dict[str, Array]:
    """`closed_forms_at` the defaults."""
    return closed_forms_at(model, {name: jnp.asarray(value) for name, value in model.parameters.items()}, {})


def rebuilt(kind: type[Model], problem: Problem, **changes: Any) -> Model:
    """The problem's model with these changes, and without what concerns only the dropped equations."""
    model = problem.model
    arguments: dict[str, Any] = {
        field.name: getattr(model, field.name) for field in dataclasses.fields(Model) if field.init
    }
    laws = {shock: law for shock, law in model.volatility.items() if shock in problem.shocks}
    arguments.update(shocks=problem.shocks, volatility=laws, episodes=(), priors={}, start={}, **changes)
    new = kind(**arguments)
    if episodes := _remaining_episodes(model, new):
        new = new.replace(episodes=episodes)
    return _with_used_priors(new, model)


def without_episodes(model: Model) -> Model:
    """Return the model of the usual times, without the priors that only its episodes use."""
    if not model.episodes:
        return model
    return _with_used_priors(model.replace(episodes=(), priors={}), model)


def _remaining_episodes(model: Model, new: Model) -> list[Episode]:
    """Return the model's episodes, less the shocks and parameters that the `new` model does not use."""
    used = structure_of(new).solution_parameters
    episodes = []
    for episode in model.episodes:
        scales = {shock: scale for shock, scale in episode.scales.items() if shock in new.shocks}
        parameters = {name: value for name, value in episode.parameters.items() if name in used}
        if scales or parameters:
            episodes.append(dataclasses.replace(episode, scales=scales, parameters=parameters))
    return episodes


def _with_used_priors(new: Model, model: Model) -> Model:
    """Give a model that was just built those of `model`'s priors and starts that it uses."""
    for keyword in ("priors", "start"):  # which are used is known only after tracing, and that takes long
        kept = {
            name: value
            for name, value in getattr(model, keyword).items()
            if name in structure_of(new).used_parameters
        }
        object.__setattr__(new, keyword, type(getattr(new, keyword))(kept))
    return new
