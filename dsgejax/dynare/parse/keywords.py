"""Dynare's keywords, sorted by what they mean for us."""


def words(text: str) -> frozenset[str]:
    """A set, written as text."""
    return frozenset(text.split())


DECLARATIONS = words("var varexo varexo_det parameters model_local_variable trend_var log_trend_var")

DETERMINISTIC = words("""
    simul perfect_foresight_setup perfect_foresight_solver perfect_foresight_with_expectation_errors_setup
    perfect_foresight_with_expectation_errors_solver
""")
OPTIMAL = words("ramsey_model ramsey_policy discretionary_policy")
# These start from the initial values of `estimated_params`.
ESTIMATING = words("estimation identification dynare_sensitivity sensitivity method_of_moments")
# `load_model` gives the model that stands at the first of these.
COMPUTING = (
    DETERMINISTIC
    | ESTIMATING
    | words("""
        stoch_simul calib_smoother osr extended_path occbin_setup occbin_solver ramsey_policy
        discretionary_policy
    """)
)
# These report on the model as it stands, or on the command before them.
REPORTING = words("""
    steady resid check model_diagnostics forecast conditional_forecast shock_decomposition
    evaluate_planner_objective smoother2histval
""")
# These write, draw or tune, and leave every later result as it is.
INERT = words("""
    model_info rplot dynatype dynasave set_time write_latex_dynamic_model
    write_latex_static_model write_latex_original_model write_latex_steady_state_model
    plot_conditional_forecast plot_shock_decomposition squeeze_shock_decomposition occbin_write_regimes
    occbin_graph compilation_setup external_function init2shocks
""")
# These compute something that we do not, and leave the model alone.
NOT_RUN = words("""
    dynare_sensitivity sensitivity model_comparison realtime_shock_decomposition
    initial_condition_decomposition bvar_density bvar_forecast bvar_irf sbvar svar svar_identification
    svar_global_identification_check ms_estimation ms_simulation ms_compute_mdd ms_compute_probabilities
    ms_forecast ms_irf ms_variance_decomposition prior_function posterior_function epilogue generate_irfs
    matched_irfs matched_irfs_weights
""")
# These run a filter over the data, or start from its results.
FILTERING = words("estimation calib_smoother shock_decomposition conditional_forecast")
_DYNARE_7 = "is Dynare 7's syntax, and we read Dynare 6's."
# These change a result in Dynare, and not here. Each has a message, and the commands that it affects.
LEFT_OUT = {
    "deterministic_trends": ("`deterministic_trends` is left out. Use `observation_trends`.", FILTERING),
    "filter_initial_state": (
        "`filter_initial_state` is left out: the filter starts at the steady state. Remove the block.",
        FILTERING,
    ),
    "varexobs": (
        "`varexobs` is left out. Give the shock a variable of its own, and observe that.",
        FILTERING,
    ),
    "shock_paths": (
        f"`shock_paths` is left out: it {_DYNARE_7} Write the paths in `shocks` and `endval`.",
        DETERMINISTIC,
    ),
    "perfect_foresight_controlled_paths": (
        f"`perfect_foresight_controlled_paths` is left out: it {_DYNARE_7} Swap the variable and its "
        "shock with `change_type`, and give the path in `shocks`.",
        DETERMINISTIC,
    ),
    # This selects only the periods that Dynare draws and saves.
    "dsample": ("`dsample` is left out. Use `first_obs` and `nobs`, or cut the data.", frozenset()),
}

_EDIT = "editing a model after its block is not supported. Choose equations with `@#if` instead."
_SEMI_STRUCTURAL = "VAR and PAC expectations are not supported. Write their equations in the model block."
REFUSED = {
    **dict.fromkeys(("model_remove", "model_replace", "var_remove"), _EDIT),
    **dict.fromkeys(("var_model", "trend_component_model", "var_expectation_model"), _SEMI_STRUCTURAL),
    **dict.fromkeys(("pac_model", "pac_target_info"), _SEMI_STRUCTURAL),
    "heterogeneity_dimension": f"this {_DYNARE_7} Heterogeneous agents are not supported.",
    "markov_switching": "Markov switching is not supported. Load one regime at a time.",
}

BLOCKS = words("""
    model steady_state_model initval endval histval shocks mshocks heteroskedastic_shocks homotopy_setup
    estimated_params estimated_params_init estimated_params_bounds estimated_params_remove
    observation_trends deterministic_trends occbin_constraints filter_initial_state model_replace
    pac_target_info shock_groups init2shocks epilogue optim_weights osr_params_bounds
    conditional_forecast_paths svar_identification moment_calibration irf_calibration generate_irfs
    matched_moments matched_irfs matched_irfs_weights ramsey_constraints shock_paths
    perfect_foresight_controlled_paths
""")
KEYWORDS = words("""
    predetermined_variables varobs change_type initval_file histval_file load_params_and_steady_state
    save_params_and_steady_state periods data planner_objective osr_params unit_root_vars model_options
""").union(DECLARATIONS, COMPUTING, OPTIMAL, REPORTING, INERT, NOT_RUN, BLOCKS, LEFT_OUT, REFUSED)
