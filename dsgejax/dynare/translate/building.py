"""From a translation to its `Model`."""

from collections.abc import Callable, Mapping

from dsgejax.core import ModelError
from dsgejax.dynare.parse.expressions import Program
from dsgejax.dynare.translate.model_block import DISCOUNT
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
    try:
        model = Model(
            equations,
            derived=(lambda p: translation.derived.run(p=p)) if translation.derived.results else None,
            steady_state=steady_state if closed_forms or translation.steady_state.results else None,
            static={name: _condition(program, name) for name, program in translation.static.items()},
            **arguments,
        )
        return _optimal(model, translation) if translation.planner else model
    except ModelError as error:
        raise ModelError(f"{translation.file.path.name}: {error}") from error.__cause__


def _condition(program: Program, name: str) -> Condition:
    return lambda steady, p: program.run(steady=steady, p=p)[name]


def objective_of(translation: Translation) -> Callable[[Namespace, Namespace, Namespace], Expression]:
    """The planner's objective."""
    assert translation.planner
    program = translation.planner.objective
    return lambda lag, now, p: program.run(lag=lag, now=now, p=p)["objective"]


def _optimal(model: Model, translation: Translation) -> Model:
    from dsgejax import policy

    planner = translation.planner
    assert planner
    if planner.method == "discretion":
        return policy.discretion(model, objective_of(translation), without=planner.without, discount=DISCOUNT)
    return policy.ramsey(
        model,
        objective_of(translation),
        without=planner.without,
        discount=DISCOUNT,
        bounds=planner.bounds or None,
    )
