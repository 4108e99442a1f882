"""What to say of a perfect-foresight path that failed, or should not be trusted."""

import warnings

import jax
import numpy as np

from dsgejax.core import ModelError, ModelWarning, listing
from dsgejax.linalg import STABLE_RADIUS
from dsgejax.model import Model, structure_of
from dsgejax.solver.diagnosis import explain_failure
from dsgejax.solver.foresight.announcements import Announcement
from dsgejax.solver.foresight.scenarios import Setup, steady_state_at
from dsgejax.solver.foresight.solving import Outcome, unsettled
from dsgejax.solver.foresight.stacked import residuals, term_sizes
from dsgejax.solver.linearization import linearize_at
from dsgejax.solver.perturbation.eigenvalues import find_roots
from dsgejax.solver.piecewise.constraints import constraint_names
from dsgejax.solver.solution import Status
from dsgejax.solver.steady_state.obstacles import undefined_in


class NoPathError(ModelError):
    """The search for a path has failed, for no cause that we can name.

    Attributes:
        finding: the message without its advice, for a caller who has better advice.
    """

    def __init__(self, finding: str) -> None:
        super().__init__(
            f"{finding} There may be no path for so large a disturbance: make it smaller, raise `periods`, "
            "or give a `guess`."
        )
        self.finding = finding


def explain_outcome(model: Model, setup: Setup, known: Announcement, outcome: Outcome, first: int) -> None:
    """Raise an error if there is no path, and warn if its end matters. Its periods count from `first`."""
    outcome = jax.device_get(outcome)
    scenario = outcome.scenario
    if outcome.code == Status.NO_STEADY_STATE:
        raise no_steady_state(model, known)
    if outcome.code == Status.NO_PATH:
        _check_dating(model)
        raise NoPathError(_where_it_failed(model, outcome, first))
    last = first + len(outcome.path) - 1
    if outcome.code == Status.STILL_BINDING:
        names = listing(np.array(constraint_names(model))[outcome.regimes[-1] > 0])
        _warn(
            f"The constraint in {names} still binds, or is still out of its final regime, in period {last}. "
            "Raise `periods`."
        )
    elif outcome.code == Status.NOT_SETTLED:
        is_moving = np.asarray(unsettled(outcome.path, scenario.terminal))
        names = listing(np.array(structure_of(model).variables)[is_moving])
        _warn(
            f"The path has not settled by period {last}: {names} is still far from the final steady state. "
            "Raise `periods`."
        )
    if not setup.has_both_ends and np.isnan(known.terminal).all():
        _warn_of_indeterminacy(model, np.r_[scenario.steady, scenario.parameters[-1]])


def no_steady_state(model: Model, known: Announcement) -> ModelError:
    """Return the error that says which end lacks its steady state, and why."""
    if steady_state_at(model, known.free_before).holds:
        when = "at the parameters' last values"
        free = known.free[-1]
    else:
        when = "before the first period"
        free = known.free_before
    cause = explain_failure(model, np.asarray(free), Status.NO_STEADY_STATE)
    return ModelError(
        f"The path needs a steady state {when}, or all levels in `initial` and `terminal`. {cause}"
    )


def _check_dating(model: Model) -> None:
    """Refuse an equation or a variable that is dated wholly ahead or behind.

    In the last or the first period it then meets only given levels, and the stacked system is singular.
    """
    structure = structure_of(model)
    n = len(structure.variables)
    # Among the equations' inputs, the lags come first, then today's variables, and then the leads.
    wholly: dict[tuple[int, ...], tuple[str, str, str]] = {
        (0,): ("behind", "first", "later"),
        (2,): ("ahead", "last", "earlier"),
    }
    for name, inputs in zip(structure.equations, structure.uses, strict=True):
        if words := wholly.get(tuple({i // n for i in inputs if i < 3 * n})):
            side, end, direction = words
            raise ModelError(
                f"No path was found, since equation '{name}' is dated wholly {side}. In the {end} period it "
                "holds only given levels, and determines nothing. Substitute the definitions of its "
                f"variables, so that it holds one of today's. If it is only misdated, move it {direction}."
            )
    read = frozenset[int]().union(*structure.uses)
    for place, name in enumerate(structure.variables):
        if words := wholly.get(tuple(date for date in range(3) if date * n + place in read)):
            side, _, direction = words
            raise ModelError(
                f"No path was found, since '{name}' is dated wholly {side}, and at one end of the path no "
                f"equation determines it. Date it one period {direction} in every equation."
            )


def _where_it_failed(model: Model, outcome: Outcome, first: int) -> str:
    """Return how far the homotopy came, and where its last path is furthest from solving the scenario."""
    structure = structure_of(model)
    scenario = outcome.scenario
    errors = np.asarray(residuals(model, outcome.reached, scenario))
    relative = np.abs(errors) / term_sizes(model, outcome.reached, scenario.undisturbed())
    period, row = np.unravel_index(np.argmax(np.nan_to_num(relative, nan=np.inf)), errors.shape)
    equation = structure.equations[row]
    input_names = (*structure.variables * 3, *model.shocks, *structure.variables, *structure.parameters)
    inputs = np.asarray(scenario.inputs(outcome.reached)[period])
    causes = undefined_in(structure.program, input_names, inputs, structure.equations)
    cause = f", from {causes[equation]}" if equation in causes else ""
    return (
        f"No path was found. The homotopy reached {100 * outcome.share:.1f}% of the shocks, changes and "
        f"initial distance. From there, the largest residual is {errors[period, row]:.4g}, in equation "
        f"'{equation}' in period {first + period}{cause}."
    )


def _warn_of_indeterminacy(model: Model, values: np.ndarray) -> None:
    """Warn if `values`, the final levels and parameters, are a steady state with too many stable roots."""
    system = jax.device_get(linearize_at(model, values, True))
    if not (np.isfinite(system.jacobian).all() and np.all(system.errors < 1e-6)):
        return
    stable_roots = np.sum(find_roots(model, system).moduli < STABLE_RADIUS)
    if stable_roots > len(structure_of(model).states):
        _warn(
            "The final steady state is indeterminate (Blanchard-Kahn), so many paths lead to it. This "
            "one is picked by the terminal condition, and changes with `periods`. See `dj.check`."
        )


def _warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=4)
