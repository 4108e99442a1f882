// Several commands, with changes between them. The last line records Dynare's results.
var y c k a; varexo e u; parameters tax alpha beta delta rho;
tax = 0.1; alpha = 0.33; beta = 0.98; delta = 0.05; rho = 0.9;
model;
y = exp(a)*k(-1)^alpha;
1/c = beta/c(+1)*((1 - tax)*alpha*y(+1)/k + 1 - delta);
k = y*exp(u) - c + (1 - delta)*k(-1);
a = rho*a(-1) - 0.1*a(-2) + e;
end;
initval; k = 9; y = 2; c = 1.5; end;
steady(tolf=1e-13);
check;
kept.steady = oo_.steady_state(1:4);
shocks; var e; stderr 0.01; var u; stderr 0.02; corr e, u = 0.3; end;
stoch_simul(order=1, irf=6, relative_irf, conditional_variance_decomposition=[1 4], nograph) y c;
kept.relative = [oo_.irfs.y_e; oo_.irfs.c_u];
kept.horizon = oo_.conditional_variance_decomposition(:, 2, :);
kept.variance = oo_.var;
options_.relative_irf = 0;
for persistence = [0.5 0.7]
    set_param_value('rho', persistence);
    stoch_simul(order=1, hp_filter=1600) y c;
    kept.filtered(round(10*persistence)) = oo_.var(1, 2);
end
kept.response = c_e;
// The next size depends on a result.
size_e = oo_.var(1, 1)/4;
shocks(overwrite); var e = size_e; var u = 0.0001; end;
stoch_simul(order=2, hp_filter=0, irf=0) y c;
kept.second = [oo_.mean oo_.var];
stoch_simul(order=1);
histval; k(0) = 8; a(0) = 0.02; a(-1) = -0.01; end;
forecast(periods=8);
kept.forecast = [oo_.forecast.Mean.c oo_.forecast.HPDsup.c];
shocks; var u = 0; end;  // or Dynare would average over draws of it
conditional_forecast_paths; var y; periods 1 2:3; values 2.1 2.05; end;
conditional_forecast(parameter_set=calibration, controlled_varexo=(e), periods=5, replic=10);
kept.conditional = oo_.conditional_forecast.cond.Mean.c(2:end);
f = fopen('sequence.json', 'w'); fputs(f, jsonencode(kept)); fclose(f);
