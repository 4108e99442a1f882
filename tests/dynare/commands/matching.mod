// GMM in two stages. The last line records Dynare's estimates.
var x ox; varexo e; parameters rho mu;
rho = 0.3; mu = 1;
model; x = rho*x(-1) + e; ox = mu + x; end;
steady_state_model; x = 0; ox = mu; end;
shocks; var e; stderr 0.1; end;
varobs ox;
matched_moments; ox; ox^2; ox*ox(-1); ox(+2)*ox; end;
estimated_params; rho, 0.3, -0.9, 0.9; mu, 1, 0, 2; stderr e, 0.1, 0.01, 1; end;
method_of_moments(mom_method=GMM, datafile=observed_data, bartlett_kernel_lag=3, mode_compute=8, nograph,
                  optim=('TolFun', 1e-15, 'TolX', 1e-10), weighting_matrix=['diagonal', 'optimal']);
kept.estimates = [M_.params' sqrt(M_.Sigma_e)];
f = fopen('matching.json', 'w'); fputs(f, jsonencode(kept)); fclose(f);
