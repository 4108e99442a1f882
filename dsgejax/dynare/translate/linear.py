"""The steady state of a linear model in deviations, which needs no search.

Most such models are zero in the steady state, but for observables that add a constant. Closed forms
make them compile and run like a model that states its zeros.
"""

from collections.abc import Collection, Mapping

from dsgejax.dynare.parse.expressions import (
    ZERO,
    Call,
    Chain,
    Expression,
    Routine,
    Symbol,
    chain,
)
from dsgejax.dynare.translate.timing import Equations, degrees

_DATES = ("lag", "now", "lead")


def with_zeros(forms: Routine, equations: Equations, levels: Mapping[str, float]) -> Routine:
    """`forms`, completed for all variables if the equations' shape allows it, and else as they are.

    `levels` holds each variable's closed form or guess. One that is not zero may select among the steady
    states of a unit root, so it leaves the choice to the search.
    """
    whole = equations.program(equations.residuals)
    if set(levels) <= set(forms.results) or equations.static or whole.names("steady"):
        return forms
    if not equations.is_linear():
        return forms
    steps: dict[str, Expression] = {}
    for name, step in whole.steps.items():
        steps[name] = _at_zero(step, steps)
    homogeneous = {name: r for name, r in whole.results.items() if _at_zero(r, steps) == ZERO}
    zeros = _variables(Routine.of(whole.steps, homogeneous))
    if len(zeros) != len(homogeneous) or any(levels.get(name) != 0 for name in zeros):
        return forms
    results: dict[str, Expression] = dict.fromkeys(zeros, ZERO)
    for residual in whole.results.values():
        match residual:
            case Chain("-", (Symbol(name, "now"), right)) if name not in results:
                if _variables(Routine.of(whole.steps, {name: right})) <= zeros:
                    results[name] = _at_zero(right, steps)
    if not set(levels) <= {*results, *forms.results}:
        return forms
    return forms.then(Routine.of(steps, {name: results[name] for name in levels if name in results}))


def _variables(program: Routine) -> set[str]:
    return {name for scope in _DATES for name in program.names(scope)}


def _at_zero(node: Expression, steps: Mapping[str, Expression]) -> Expression:
    """What is left of a linear expression when its variables and shocks are zero."""
    if isinstance(node, Symbol):
        vanishes = steps[node.name] == ZERO if node.scope == "local" else node.scope != "p"
        return ZERO if vanishes else node
    if not isinstance(node, Call | Chain):
        return node
    first, *rest = parts = tuple(_at_zero(part, steps) for part in node.arguments)
    if isinstance(node, Call):
        return ZERO if (node.function, first) == ("-", ZERO) else Call(node.function, parts)
    if node.operators[0] in "*/":
        return (
            ZERO
            if ("*", ZERO) in zip(f"*{node.operators}", parts, strict=True)
            else Chain(node.operators, parts)
        )
    kept = [(symbol, part) for symbol, part in zip(node.operators, rest, strict=True) if part != ZERO]
    if first == ZERO and kept:
        symbol, part = kept.pop(0)
        first = chain(symbol, ZERO, part)
    return (
        Chain("".join(symbol for symbol, _ in kept), (first, *(part for _, part in kept))) if kept else first
    )


def simple_levels(
    equations: Routine, parameters: Mapping[str, float], levels: Mapping[str, float], wanted: Collection[str]
) -> dict[str, float]:
    """The steady state of those `wanted` variables that a linear equation of their own determines."""
    found: dict[str, float] = {}
    for name in (name for name, degree in degrees(equations).items() if degree == 1 and wanted):
        equation = equations.only([name])
        if len(held := _variables(equation)) == 1 and (variable := held.pop()) in wanted:
            shocks = dict.fromkeys(equation.names("shock"), 0.0)
            at = ({scope: {**levels, variable: x} for scope in (*_DATES, "steady")} for x in (0.0, 1.0))
            at_zero, at_one = (equation.numbers(p=parameters, shock=shocks, **scopes)[name] for scopes in at)
            found |= {variable: at_zero / (at_zero - at_one)} if at_zero != at_one else {}
    return found
