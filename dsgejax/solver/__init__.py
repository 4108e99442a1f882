"""The steady state, the Jacobians, the first-order solution and the diagnosis of failures."""

from dsgejax.solver.perturbation.first_order import compute_solution
from dsgejax.solver.solution import Solution, Status, has_unit_roots, rule_matrices
from dsgejax.solver.solve import require_solution, solve
from dsgejax.solver.state_space import (
    StateSpace,
    loads_on_unit_roots,
    news_response,
    observed_system,
    split_unit_roots,
    variable_system,
)
from dsgejax.solver.steady_state.continuation import linearize
