"""Commands' options: which we follow, which cannot change a number, and their values."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from dsgejax.core import ModelError
from dsgejax.core.memory import check_fits
from dsgejax.dynare.parse.command import Command, unquoted
from dsgejax.dynare.parse.keywords import INERT, NOT_RUN, words
from dsgejax.dynare.parse.omissions import omit
from dsgejax.dynare.parse.source import Notes, Place, excerpt
from dsgejax.dynare.translate.script.followed_options import FOLLOWED

# How Dynare prints, draws, stores, searches or samples. We have our own ways, to the same numbers.
_INERT = words("""
    tex nodisplay nograph graph graph_format noprint print verbose verbosity debug console_mode nowarning
    dirname dr_display_tol irf_plot_threshold impulse_responses plot_priors posterior_nograph
    posterior_graph colormap use_dll block bytecode cutoff mfs no_static
    parallel_local_files threads rplottype gstep balanced_growth_test_tol all_values_required
    non_zero planner_discount_latex_name maxnumberofbytes maxit maxit_ tolf tolx dynatol solve_tolf
    solve_tolx solve_maxit solve_algo markowitz homotopy_steps homotopy_force_continue
    stack_solve_algo robust_lin_solve no_homotopy minimal_solving_periods endogenous_terminal_period
    steady_solve_algo steady_maxit steady_tolf steady_tolx steady_markowitz fsolve_options
    homotopy_initial_step_size homotopy_min_step_size homotopy_step_size_increase_success_count
    homotopy_exclude_varexo homotopy_linearization_fallback homotopy_marginal_linearization_fallback
    terminal_steady_state_as_guess_value slowc qz_zero_threshold k_order_solver aim_solver dr
    dr_cycle_reduction_tol dr_logarithmic_reduction_tol dr_logarithmic_reduction_maxiter sylvester
    sylvester_fixed_point_tol lyapunov lyapunov_fixed_point_tol lyapunov_doubling_tol lyapunov_fp
    lyapunov_db lyapunov_srs lyapunov_complex_threshold schur_vec_tol hp_ngrid
    filtered_theoretical_moments_grid replic discretionary_tol opt_algo optim optim_opt silent_optimizer
    huge_number additional_optimizer_steps mh_jscale mh_init_scale mh_init_scale_factor mh_tune_jscale
    mh_tune_guess mh_recover mcmc_jumping_covariance posterior_sampling_method
    posterior_sampler_options sub_draws posterior_max_subsample_draws mode_check
    mode_check_neighbourhood_size mode_check_symmetric_plots mode_check_number_of_points nodiagnostic
    taper_steps geweke_interval raftery_lewis_diagnostics raftery_lewis_qrs no_posterior_kernel_density
    cova_compute analytic_derivation analytic_derivation_mode use_penalized_objective_for_hessian lik_algo
    fast_kalman_filter kalman_tol diffuse_kalman_tol riccati_tol
    use_univariate_filters_if_singularity_is_detected keep_kalman_algo_if_singularity_is_detected
    rescale_prediction_error_covariance smoother_redux selected_variables_only
    no_init_estimation_check_first_obs resampling resampling_threshold
    resampling_method se_tolx analytic_standard_errors analytic_jacobian normalize_jacobians tol_rank
    tol_deriv tol_sv checks_via_subsets max_dim_subsets_groups no_identification_strength
    no_identification_moments no_identification_spectrum no_identification_minimal
    no_identification_reducedform simul_maxit simul_check_ahead_periods simul_curb_retrench simul_debug
    simul_max_check_ahead_periods grid_nbr dsge_varlag load_results_after_load_mh plot_shock_decomp
    jacobian_flag zero_moments_tolerance
""")
# These ask for a result beside ours, and change none of ours. Under `identification`, so does `ar`.
_FURTHER = words("""
    filter_step_ahead filter_covariance updated_covariance filter_decomposition smoothed_state_uncertainty
    spectral_density spectraldensity simul_replic advanced max_dim_cova_group prior_mc prior_range useautocorr
    ar
""")
_OFF = ("0", "false")
# For options that we do not follow: the values that ask for what we do anyway, and what that is.
# Any other option is off by default in Dynare, so turning it off asks for nothing.
_INSTEAD = {
    "prior_trunc": (("1e-10", "1e-32", "0"), "a prior is cut only by its own bounds"),
    "qz_criterium": (("1.000001",), "a root counts as stable below 1 + 1e-6"),
    "harvey_scale_factor": (("10",), "the wide start has the variance 10"),
    "last_obs": ((), "use `nobs`, or cut the data"),
    "dsge_var": (_OFF, "we estimate the DSGE model itself"),
    "endogenous_prior": (_OFF, "the priors are those of `estimated_params` alone"),
    "partial_information": (_OFF, "agents have full information"),
    "load_mh_file": (_OFF, "Dynare's draws are not read"),
    "ramsey_policy": (("1",), "the file's planner holds for every command"),
    "discretionary_policy": (("1",), "the file's planner holds for every command"),
    "steadystate_flag": ((), "the file's closed forms hold for every command"),
    "occbin": ((), "give `occbin_setup` its options instead"),
    **dict.fromkeys(
        ("first_simulation_period", "last_simulation_period"),
        ((), "dated simulations are Dynare 7's, so give `periods` and count them from 1"),
    ),
    "homotopy_max_completion_share": (("1",), "we solve for the whole shock"),
}
# The options that size an array.
_SIZES = words("""
    periods irf forecast ar drop burnin simulation_multiple number_of_particles mh_nblocks solver_periods
    simul_periods
""")
# The preprocessor writes these options' defaults into each command that states none.
_RESET = {"order": FOLLOWED.keys(), "parameter_set": ("calib_smoother",)}
# These keep their options to themselves. Those of the others hold for later commands too, as in Dynare.
_SELF_CONTAINED = words("""
    model conditional_forecast identification method_of_moments extended_path smoother2histval initval_file
    histval_file data shocks mshocks estimated_params estimated_params_init shock_groups endval model_options
    heteroskedastic_shocks
""")
_OPPOSITES = {"print": "noprint", "graph": "nograph", "consider_only_observed": "consider_all_endogenous"}


def known_options() -> frozenset[str]:
    """Every option that we have heard of."""
    return _INERT.union(_FURTHER, _INSTEAD, *FOLLOWED.values())


class Option(NamedTuple):
    """An option's text, which is empty for a flag, and where it was given."""

    text: str
    place: Place


@dataclass(frozen=True)
class Options:
    """Options by name, as they stand."""

    notes: Notes
    values: Mapping[str, Option] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def changed(self, changes: Mapping[str, str | None], place: Place) -> "Options":
        """These options, with some set and others removed."""
        values = dict(self.values)
        for name, text in changes.items():
            values.pop(_OPPOSITES.get(name, name), None)
            values |= {} if text is None or name in _OPPOSITES else {name: Option(text, place)}
        return Options(self.notes, values)

    def at(self, command: Command, overrides: Mapping[str, str | None]) -> tuple["Options", "Options"]:
        """The options of a command, and those that stand after it. What we do not follow is noted."""
        followed = FOLLOWED.get(command.keyword, frozenset())
        if command.keyword in INERT | NOT_RUN:
            return self, self
        own = {
            **command.options,
            **{name: text for name, text in overrides.items() if name in followed or name in command.options},
        }
        for name, text in own.items():
            if name not in followed and text is not None:
                self.note_unfollowed(name, text, command.place)
        if command.keyword in _SELF_CONTAINED:
            return Options(self.notes).changed(own, command.place), self
        reset = [
            name for name, commands in _RESET.items() if name in followed and command.keyword in commands
        ]
        options = self.changed(dict.fromkeys(reset), command.place).changed(own, command.place)
        return options, options

    def note_unfollowed(self, name: str, text: str, place: Place | str) -> None:
        """Name an option that no command of ours reads, unless it asks for nothing but what we do."""
        same, instead = _INSTEAD.get(name, (_OFF, "we do not have this option"))
        if name in _INERT or text.replace(" ", "").lower() in same:
            return
        asked = excerpt(f"{name}={text}" if text else name)
        if name in _FURTHER:
            self.notes.add(place, f"{asked} asks for a further result, which we do not compute.")
        else:
            omit(self.notes, place, f"{asked} is not followed: {instead}.", option=name)

    def text(self, name: str, default: str = "") -> str:
        """An option's value, without quotes."""
        return unquoted(self.values[name].text) if name in self else default

    def flag(self, name: str) -> bool:
        """Whether an option is on."""
        return self.text(name, "0").lower() not in _OFF

    def names(self, name: str) -> list[str]:
        """The names in a list such as `(e, u)`."""
        return re.findall(r"\w+", self.text(name))

    def numbers(self, name: str) -> list[float]:
        """The numbers in a list such as `[1 4:8]`."""
        found: list[float] = []
        for item in re.sub(r"\s*:\s*", ":", re.sub(r"[][(),]", " ", self.text(name))).split():
            try:
                first, *last = map(float, item.split(":"))
                found += range(int(first), int(last[0]) + 1) if last and last[0] - first < 1e5 else [first]
                if last[1:] or not math.isfinite(first):
                    raise ValueError
            except (ValueError, OverflowError):
                raise self.error(name, "a whole number, or a list of numbers") from None
        return found

    def number(self, name: str, default: float) -> float:
        """An option's one number."""
        if name in self and len(self.numbers(name)) != 1:
            raise self.error(name, "one number")
        return self.numbers(name)[0] if name in self else default

    def count(self, name: str, default: int, least: int = 0) -> int:
        """An option's whole number. A range asks for several runs, which is an omission."""
        if name not in self:
            return default
        numbers = self.numbers(name)
        if not numbers or not all(number == int(number) and least <= number for number in numbers):
            raise self.error(name, f"a whole number of at least {least}")
        if name in _SIZES:
            check_fits(numbers[-1], f"`{name}`", 1)
        if numbers[1:]:
            message = (
                f"the range in `{name}` is not followed: it asks for several runs, and we make one. "
                f"Give one number, such as `--option {name}={numbers[-1]:.0f}`."
            )
            omit(self.notes, self.values[name].place, message)
        return int(numbers[-1])

    def error(self, name: str, wanted: str) -> ModelError:
        """A refusal of an option's value."""
        text, place = self.values[name]
        return place.error(f"`{name}` must be {wanted}, not {excerpt(text)}.")
