"""From a translation to its `Model`."""

from collections.abc import Callable, Mapping

from dsgejax.core import ModelError
from dsgejax.dynare.parse.expressions import Routine
from dsgejax.dynare.parse.modfile import DISCOUNT
from dsgejax.dynare.translate.translation import Translation
from dsgejax.model import Expression, Model, Namespace
from dsgejax.model.declaration import ClosedForms, Condition

Values = Mapping[str, Expression]


def build(
    translation: Translation, closed_forms: ClosedForms | None = None, guess: ClosedForms | None = None
) -> Model:
    """The model, with the caller's closed forms or guess if there are any."""
    declared = translation.file.named("parameters")

    def equations(
        lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace, steady: Namespace
    ) -> Values:
        return translation.equations.run(lag=lag, now=now, lead=lead, shock=shock, p=p, steady=steady)

    def steady_state(p: Namespace) -> Values:
        found = closed_forms(p) if closed_forms else {}
        needed = {name: x for name, x in found.items() if name in translation.used or name not in declared}
        return needed | translation.steady_state.run(p=p, steady=found)

    arguments = dict(translation.arguments)
    if guess:
        arguments["guess"] = lambda p: {**translation.arguments["guess"], **guess(p)}
    # A prior may be on a parameter that only the planner's objective reads, so the priors come last.
    estimated = {name: arguments.pop(name) for name in ("priors", "start") if translation.planner}
    try:
        model = Model(
            equations,
            derived=(lambda p: translation.derived.run(p=p)) if translation.derived.results else None,
            steady_state=steady_state if closed_forms or translation.steady_state.results else None,
            static={name: _condition(program, name) for name, program in translation.static.items()},
            **arguments,
        )
        if translation.planner:
            model = _optimal(model, translation)
        return model.replace(**estimated) if estimated.get("priors") else model
    except ModelError as error:
        raise ModelError(f"{translation.file.path.name}: {error}") from error.__cause__


def _condition(program: Routine, name: str) -> Condition:
    return lambda steady, p: program.run(steady=steady, p=p)[name]


def objective_of(translation: Translation) -> Callable[[Namespace, Namespace, Namespace], Expression]:
    """The planner's objective."""
    assert translation.planner
    program = translation.planner.objective
    return lambda lag, now, p: program.run(lag=lag, now=now, p=p)["objective"]


def _optimal(model: Model, translation: Translation) -> Model:
    from dsgejax.policy import under_commitment, under_discretion

    planner, objective = translation.planner, objective_of(translation)
    assert planner
    if planner.method == "discretion":
        return under_discretion(model, objective, without=planner.without, discount=DISCOUNT)
    # A file does not say whether its objective is a loss. Only the side on which a bound binds depends on it.
    sign = -1 if planner.bounds and _is_convex(translation) else 1
    return under_commitment(
        model,
        lambda lag, now, p: sign * objective(lag, now, p),
        without=planner.without,
        discount=DISCOUNT,
        bounds=planner.bounds,
    )


def _is_convex(translation: Translation) -> bool:
    """Whether the objective curves upwards at the guess, on balance over the variables."""
    assert translation.planner
    program, free = translation.planner.objective, translation.arguments["parameters"]
    p, guess = free | translation.derived.numbers(p=free), translation.arguments["guess"]
    levels = {name: guess.get(name, 1.0) for scope in ("lag", "now") for name in program.names(scope)}

    def at(name: str, step: float) -> float:
        moved = levels | {name: levels[name] + step * (abs(levels[name]) or 1)}
        return program.numbers(lag=levels, now=moved, p=p)["objective"]

    return sum(at(name, 1e-3) + at(name, -1e-3) - 2 * at(name, 0) for name in levels) > 0
