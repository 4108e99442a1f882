"""Solving a model in the regimes of its episodes, and saying which episode has no solution."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from itertools import groupby

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.core import listing
from dsgejax.linalg import invert, largest, rows_at
from dsgejax.model import Model, structure_of
from dsgejax.model.amounts import value_of
from dsgejax.model.episodes import label_of
from dsgejax.solver.diagnosis import explain_failure
from dsgejax.solver.episode_rules import EpisodeRules, Regime, regimes_in, regimes_of
from dsgejax.solver.linear_solution import usual_solution
from dsgejax.solver.linearization import column_inputs
from dsgejax.solver.perturbation.higher_order import impacts_of
from dsgejax.solver.programs import programs_of
from dsgejax.solver.solution import Solution, steady_values
from dsgejax.solver.status import Status

# A spell's equations count as singular if solving them amplifies rounding by more than this.
_MOST_AMPLIFICATION = 1e14


@partial(jax.jit, static_argnums=0)
def compute_solution(model: Model, free: Array) -> Solution:
    """Return the first-order solution at a vector of the free parameters. A failed one is arbitrary."""
    return with_episodes(usual_solution(model, free))


def with_episodes(usual: Solution) -> Solution:
    """Return the solution with the rules of its episodes. Its status is that of the first regime to fail."""
    if len(regimes_of(usual.model)) == 1:
        return usual
    rules, codes = _solve_regimes(usual)
    return dataclasses.replace(usual, _episodes=rules, _code=codes[jnp.argmax(codes != Status.OK)])


def explain_failed_episode(model: Model, free: Array | np.ndarray) -> str | None:
    """Return the message for an episode without a solution, or `None` if the usual regime has none either."""
    if len(regimes_of(model)) == 1:
        return None
    usual = usual_solution(model, free)
    codes = np.asarray(_solve_regimes(usual)[1])
    if not usual.ok or not codes.any():
        return None
    place = int(np.flatnonzero(codes)[0])
    regime = regimes_of(model)[place]

    def has_regime(own: Regime) -> bool:
        return own.changes == regime.changes and bool(own.expected) == bool(regime.expected)

    episode = next(each for each in model.episodes if any(map(has_regime, regimes_in(each))))
    values = _changed_parameters(usual, regime)
    settings = ", ".join(f"{name} = {values[name]:g}" for name in episode.parameters)
    headline = f"The {label_of(episode)} has no solution with {settings}."
    if regime.expected:
        cause = "have no finite derivative at the usual steady state"
        if codes[place] == Status.SINGULAR:
            cause = f"do not determine the variables if it is expected to last {regime.expected} periods"
        return f"{headline} Its equations {cause}. Check those that hold {listing(episode.parameters)}."
    cause = explain_failure(
        model, np.array([values[name] for name in model.parameters]), Status(codes[place])
    )
    return (
        f"{headline} A break is believed to last, so it needs a stable solution of its own. If agents knew "
        f"that it would end, give it `expected`.\n{cause}"
    )


@jax.jit
def _solve_regimes(usual: Solution) -> tuple[EpisodeRules, Array]:
    """Return the rules of all regimes, and their `Status` codes."""
    model = usual.model
    regimes = regimes_of(model)[1:]
    parts = [jax.tree.map(lambda array: array[None], _lasting(usual))]
    breaks = [_changed_parameters(usual, regime) for regime in regimes if not regime.expected]
    if breaks:
        free = jnp.array([[values[name] for name in model.parameters] for values in breaks])
        parts.append(jax.vmap(lambda free: _lasting(usual_solution(model, free)))(free))
    for _, spell in groupby((regime for regime in regimes if regime.expected), lambda regime: regime.changes):
        *_, longest = spell
        parts.append(_counting_down(usual, longest))
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)


def _changed_parameters(usual: Solution, regime: Regime) -> dict[str, Array]:
    """Return all usual parameters by name, with a regime's changes. The derived ones do not follow them."""
    values = dict(usual.parameters.items())
    return values | {name: value_of(amount, values) for name, amount in regime.changes}


def _lasting(solution: Solution) -> tuple[EpisodeRules, Array]:
    """Return the rule of a regime that is believed to last, and its code."""
    intercept = jnp.zeros_like(solution._steady)
    return EpisodeRules(solution._parameters, solution._steady, intercept, solution._rule), solution._code


def _counting_down(usual: Solution, longest: Regime) -> tuple[EpisodeRules, Array]:
    """Return the rules and the codes of a spell that has 1, 2, ... periods left (Kulish and Pagan, 2017).

    At the usual steady state, the spell's equations are `A x(+1) + B x + C x(-1) + D e + c = 0`. Agents
    expect next period's variables to follow the rule of a spell that is one period shorter, and finally the
    usual rule. So each rule follows from the one before it.

    Let `w` be what the expected leads add to those of the usual rule. Then `x = last + N w`, where `last`
    is the rule of the spell's last period. Each step solves for `w` alone, which is much smaller than `x`.
    """
    model = usual.model
    structure = structure_of(model)
    states = len(structure.states)
    leads = len(structure.forward)
    parameters = _spell_parameters(model, _changed_parameters(usual, longest))
    program = programs_of(model).equations
    residuals, entries = program(structure.at_rest(jnp.concatenate([usual._steady, parameters])))
    if (
        model.static or not model.check_steady_state
    ):  # What the usual rule ignores, the spell's must ignore too.
        residuals -= program(structure.at_rest(steady_values(usual)))[0]
    jacobian = program.dense(entries, column_inputs(model))

    # The columns of these rules are the lagged states, the shocks and a constant.
    usual_rule = usual._rule[:, :states]
    K, N = impacts_of(model, jacobian, usual_rule)
    last = K @ jnp.column_stack([jacobian[:, leads + len(K) :], residuals])
    is_constant = np.arange(last.shape[1]) == last.shape[1] - 1

    def step(w: Array, nothing: None) -> tuple[Array, Array]:
        next_leads = rows_at(last, structure.forward) + rows_at(N, structure.forward) @ w
        slopes = next_leads[:, :states] - rows_at(usual_rule, structure.forward)
        feedback, _ = invert(np.eye(leads) - slopes @ rows_at(N, structure.states))
        return feedback @ (slopes @ rows_at(last, structure.states) + next_leads * is_constant), w

    _, additions = lax.scan(step, jnp.zeros((leads, last.shape[1])), length=longest.expected)
    rules = last + N @ additions

    is_regular = jnp.isfinite(rules).all(axis=(1, 2)) & (largest(K) * largest(jacobian) < _MOST_AMPLIFICATION)
    codes = jnp.where(is_regular, Status.OK, Status.SINGULAR)
    is_differentiable = jnp.isfinite(entries).all() & jnp.isfinite(residuals).all()
    codes = jnp.where(is_differentiable, codes, Status.NOT_DIFFERENTIABLE)
    parameters, steady = (jnp.tile(array, (longest.expected, 1)) for array in (parameters, usual._steady))
    return EpisodeRules(parameters, steady, intercept=rules[..., -1], rule=rules[..., :-1]), codes


def _spell_parameters(model: Model, values: Mapping[str, Array]) -> Array:
    """Return all parameters in a spell. `derived` follows its changes, and the steady state's do not."""
    structure = structure_of(model)
    values = structure.closed_forms(values, keywords=["derived"])
    return jnp.stack([values[name] for name in structure.parameters])
