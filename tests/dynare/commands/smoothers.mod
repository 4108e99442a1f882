// Smoothers and forecasts under the options in OPTIONS, with correlated shocks and measurement errors.
// The last line records Dynare's results, and smoothers.json has them for each case.
var x z w ox op; varexo e u v; parameters rho mu slope;
rho = 0.7; mu = @{MEAN}; slope = 0.004;
model;
x = rho*x(-1) + 0.2*z(-1) + e;
z = 0.5*z(-2) + u;
w = 3 + 0.4*x(+1) + v;
ox = mu + x + 0.5*z;
op = mu + z + 0.3*(w - 3);
end;
steady_state_model; x = 0; z = 0; w = 3; ox = mu; op = mu; end;
varobs ox op;
shocks;
var e; stderr 0.1; var u; stderr 0.2; var v; stderr 0.15; corr e, u = 0.6; corr u, v = -0.3;
var ox; stderr 0.05;
end;
observation_trends; op (slope); end;
estimated_params;
rho, 0.6, beta_pdf, 0.5, 0.2; stderr u, 0.25, inv_gamma_pdf, 0.1, 0.2; corr e, u, 0.5, normal_pdf, 0.2, 0.1;
end;
estimation(datafile=observed_data, first_obs=2, nobs=7, mode_compute=0, mh_replic=0, plot_priors=0, nograph,
           smoother, filtered_vars, forecast=3, @{OPTIONS}) ox op x z w;
kept.variables = oo_.SmoothedVariables;
kept.shocks = oo_.SmoothedShocks;
kept.errors = oo_.SmoothedMeasurementErrors;
kept.predictions = oo_.FilteredVariables;
kept.forecast = oo_.forecast.Mean;
shock_decomposition(parameter_set=prior_mean, nograph);
kept.decomposition = oo_.shock_decomposition(1:5, 1:4, :);
f = fopen('smoothers.json', 'w'); fputs(f, jsonencode(kept)); fclose(f);
