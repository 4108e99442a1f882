// GMM, with or without PRIORS. The last line records Dynare's estimates; matching.json has each case's.
var x ox; varexo e; parameters rho mu;
rho = 0.3; mu = 1;
model; x = rho*x(-1) + e; ox = mu + x; end;
steady_state_model; x = 0; ox = mu; end;
shocks; var e; stderr 0.1; end;
varobs ox;
matched_moments; ox; ox^2; ox*ox(-1); ox(+2)*ox; end;
@#if PRIORS
estimated_params;
rho, 0.3, -0.9, 0.9, beta_pdf, 0.3, 0.1; mu, 1, 0, 2, normal_pdf, 1, 0.5; stderr e, 0.1, 0.01, 1, gamma_pdf, 0.2, 0.1;
end;
@#else
estimated_params; rho, 0.3, -0.9, 0.9; mu, 1, 0, 2; stderr e, 0.1, 0.01, 1; end;
@#endif
method_of_moments(mom_method=GMM, datafile=observed_data, bartlett_kernel_lag=3, mode_compute=8, nograph,
                  optim=('TolFun', 1e-15, 'TolX', 1e-10), weighting_matrix=[@{STAGES}],
                  weighting_matrix_scaling_factor=20);
kept.estimates = [M_.params' sqrt(M_.Sigma_e)];
errors = oo_.mom.(sprintf('gmm_stage_%d_std_at_mode', @{LAST}));
kept.errors = [errors.parameters.rho errors.parameters.mu errors.shocks_std.e];
f = fopen('matching.json', 'w'); fputs(f, jsonencode(kept)); fclose(f);
