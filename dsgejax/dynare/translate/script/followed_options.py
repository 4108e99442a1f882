"""The options that we follow, for each of Dynare's commands and blocks."""

from dsgejax.dynare.parse.keywords import words

_DATA = "datafile xls_sheet xls_range first_obs nobs prefilter logdata "
_FILTER = (
    _DATA + "loglinear lik_init diffuse_filter kalman_algo noconstant parameter_set heteroskedastic_filter "
)
_SIMULATION = """
    order pruning loglinear irf irf_shocks relative_irf periods drop ar hp_filter one_sided_hp_filter
    bandpass_filter nomoments nocorr nodecomposition nofunctions noprint print nograph graph
    contemporaneous_correlation conditional_variance_decomposition
"""
_PLANNER = " planner_discount instruments"
_PATH = " lmmcp solve_algo stack_solve_algo linear_approximation"
_SERIES = "datafile filename first_obs first_simulation_period nobs last_obs"
FOLLOWED = {
    keyword: words(options)
    for keyword, options in {
        "model": "linear differentiate_forward_vars",
        "model_options": "linear differentiate_forward_vars",
        "steady": "nocheck homotopy_mode",
        "check": "nocheck",
        "stoch_simul": _SIMULATION,
        "osr": _SIMULATION,
        "ramsey_model": _PLANNER,
        "ramsey_policy": _SIMULATION + _PLANNER,
        "discretionary_policy": _SIMULATION + _PLANNER,
        "estimation": _FILTER
        + """order presample mode_compute mode_file mh_replic mh_nblocks mh_drop mh_conf_sig conf_sig smoother
            filtered_vars forecast bayesian_irf irf irf_shocks moments_varendo nograph graph
            conditional_variance_decomposition consider_all_endogenous consider_only_observed
            consider_all_endogenous_and_auxiliary number_of_particles additional_optimizer_steps ar
            contemporaneous_correlation nodecomposition relative_irf""",
        "calib_smoother": _FILTER + "filtered_vars",
        "shock_decomposition": _FILTER + "use_shock_groups nograph",
        "forecast": "periods conf_sig nograph",
        "conditional_forecast": "parameter_set controlled_varexo periods conf_sig",
        "identification": "parameter_set periods order diffuse_filter",
        "method_of_moments": _DATA
        + """mom_method order pruning weighting_matrix weighting_matrix_scaling_factor bartlett_kernel_lag
            burnin seed simulation_multiple mode_compute additional_optimizer_steps penalized_estimator""",
        "perfect_foresight_setup": "periods datafile endval_steady",
        "perfect_foresight_solver": _PATH,
        "simul": "periods datafile endval_steady" + _PATH,
        "perfect_foresight_with_expectation_errors_setup": "periods datafile",
        "perfect_foresight_with_expectation_errors_solver": "constant_simulation_length" + _PATH,
        "extended_path": "periods solver_periods lmmcp",
        "occbin_setup": "simul_periods likelihood_inversion_filter smoother_inversion_filter",
        "occbin_solver": "simul_periods simul_check_ahead_periods",
        "smoother2histval": "period",
        "initval_file": _SERIES,
        "histval_file": _SERIES,
        "data": "file first_obs last_obs nobs xls_sheet xls_range",
        "shocks": "overwrite surprise learnt_in",
        "mshocks": "overwrite learnt_in relative_to_initval",
        "heteroskedastic_shocks": "overwrite",
        "endval": "learnt_in",
        "estimated_params": "overwrite",
        "estimated_params_init": "use_calibration",
        "irf_calibration": "relative_irf",
        "shock_groups": "name",
    }.items()
}
