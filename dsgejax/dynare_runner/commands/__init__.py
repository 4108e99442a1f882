"""The code that carries out each of Dynare's commands."""

# Each command's module and function. A module is imported when it is needed, for a quick start.
HANDLERS = {
    **{name: f"at_rest.{name}" for name in ("steady", "resid", "check", "model_diagnostics")},
    **{name: f"optimal.{name}" for name in ("osr", "evaluate_planner_objective")},
    **{name: f"deterministic.{name}" for name in ("simul", "extended_path")},
    **{name: f"estimating.{name}" for name in ("estimation", "identification")},
    **{name: f"smoothing.{name}" for name in ("calib_smoother", "shock_decomposition", "smoother2histval")},
    **{name: f"forecasting.{name}" for name in ("forecast", "conditional_forecast")},
    **dict.fromkeys(("ramsey_policy", "discretionary_policy"), "optimal.optimal_policy"),
    "stoch_simul": "stochastic.stoch_simul",
    "perfect_foresight_setup": "deterministic.setup",
    "perfect_foresight_solver": "deterministic.solver",
    "perfect_foresight_with_expectation_errors_setup": "expectation_errors.setup",
    "perfect_foresight_with_expectation_errors_solver": "expectation_errors.solver",
    "occbin_setup": "occbin.setup",
    "occbin_solver": "occbin.solver",
    "method_of_moments": "moment_matching.method_of_moments",
}
# These only prepare for a later command, and are no step.
PREPARING = (
    "perfect_foresight_setup",
    "perfect_foresight_with_expectation_errors_setup",
    "occbin_setup",
    "smoother2histval",
)
