// Conditional forecasts with gaps and paths of unequal length. The last line records Dynare's results.
// The shock v is never controlled, and too small to leave noise in Dynare's simulated means.
var a b c; varexo e u v; parameters rho;
rho = 0.7;
model;
a = 1 + rho*(a(-1) - 1) + 0.2*b(-2) + e + 0.3*u;
b = 0.5*b(-1) + 0.1*(a(+1) - 1) + u;
c = 0.9*c(-1) + a*b + v;
end;
steady_state_model; a = 1; b = 0; c = 0; end;
shocks; var e; stderr 0.5; var u; stderr 0.3; var v; stderr 1e-9; corr e, u = 0.6; end;
stoch_simul(order=1, irf=0, noprint, nomoments);
histval; a(0) = 1.5; b(0) = 0.2; b(-1) = -0.1; c(0) = 1; end;

conditional_forecast_paths; var a; periods 2 4:5; values 2 0.5; var b; periods 1:2; values 0.3; end;
conditional_forecast(parameter_set=calibration, controlled_varexo=(e, u), periods=7, replic=10);
kept.gaps = oo_.conditional_forecast;

conditional_forecast_paths; var b; periods 3 7; values -1 1; var a; periods 1; values 2; end;
conditional_forecast(parameter_set=calibration, controlled_varexo=(u, e), periods=7, replic=10);
kept.crossed = oo_.conditional_forecast;

varobs a;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
observation_trends; a (0.01); end;
estimation(datafile=conditions_data, mode_compute=0, mh_replic=0, plot_priors=0, nograph, smoother) a;
conditional_forecast(parameter_set=prior_mean, controlled_varexo=(e, u), periods=7, replic=10);
kept.estimated = oo_.conditional_forecast;
f = fopen('conditions.json', 'w'); fputs(f, jsonencode(structfun(@(k) struct('mean', k.cond.Mean, 'shocks', k.controlled_exo_variables.Mean), kept, 'UniformOutput', false))); fclose(f);
