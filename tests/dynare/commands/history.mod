// Estimation, and the commands that start from its results. The last line records Dynare's.
var x z ox op; varexo e u v; parameters rho mu;
rho = 0.7; mu = 1;
model;
log(x) = rho*log(x(-1)) + 0.2*log(z(-1)) + e;
log(z) = 0.5*log(z(-1)) + u;
ox = mu*x*z^0.5;
op = z*exp(v);
end;
steady_state_model; x = 1; z = 1; ox = mu; op = 1; end;
shocks; var e; stderr 0.1; var u; stderr 0.1; var v; stderr 0.1; end;
varobs ox op;
observation_trends; op (0.005); end;
estimated_params; rho, 0.6, beta_pdf, 0.5, 0.2; stderr e, 0.15, inv_gamma_pdf, 0.1, 0.2; end;
estimation(datafile=observed_data, loglinear, first_obs=5, mh_replic=0, plot_priors=0, nograph, smoother,
           forecast=3, optim=('TolFun', 1e-12)) ox op;
kept.mode = [M_.params(1) sqrt(M_.Sigma_e(1, 1))];
kept.forecast = oo_.forecast.Mean.op;
kept.shocks = oo_.SmoothedShocks.u;
shock_groups; 'both' = e, u; end;
shock_decomposition(parameter_set=posterior_mode, use_shock_groups, nograph) ox;
kept.decomposition = oo_.shock_decomposition(3, 1, :) + oo_.shock_decomposition(3, 2, :);
f = fopen('history.json', 'w'); fputs(f, jsonencode(kept)); fclose(f);
