"""The steady state; perturbation, piecewise and perfect-foresight solutions; the diagnosis of failures."""

from dsgejax.solver.episode_solutions import compute_solution, explain_failed_episode
from dsgejax.solver.kinks import can_cross_kinks, warn_of_crossed_kinks
from dsgejax.solver.levels import levels_with
from dsgejax.solver.motion import LawOfMotion, Period, State
from dsgejax.solver.piecewise.constraints import constraint_names
from dsgejax.solver.request import checked_method
from dsgejax.solver.solution import (
    Solution,
    allowing_unit_roots,
    binding_at_rest,
    first_order,
    has_unit_roots,
    higher_terms,
    is_linear,
    kind_of,
    law_of_motion,
    require_linear,
    require_solution,
    rule_matrices,
    steady_values,
    with_known_roots,
)
from dsgejax.solver.solve import compute, solve
from dsgejax.solver.state_space import (
    StateSpace,
    System,
    VaryingStateSpace,
    loads_on_unit_roots,
    news_response,
    observed_system,
    periods_between,
    scan_periods,
    split_unit_roots,
    variable_system,
)
from dsgejax.solver.status import Status, status_of
from dsgejax.solver.steady_state.continuation import linearize
from dsgejax.solver.steady_state.warnings import warn_of_steady_state
from dsgejax.solver.switching import (
    Calendar,
    SwitchingStateSpace,
    shock_scales,
    starting_solution,
    states_at_usual_rest,
    switching_system,
    system_over,
)
