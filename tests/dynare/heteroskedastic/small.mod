// Three series with gaps and a measurement error. Each case in cases.json fills in the macros.
var x z w ox op oq; varexo e u v n; parameters rho root big;
rho = 0.7; root = @{ROOT}; big = 3;
model;
x = rho*x(-1) + 0.2*z(-1) + e + n;
z = root*z(-1) + u + 0.3*e(-1);
w = 0.4*x(+1) + v;
ox = 1 + x + 0.5*z;
op = z + 0.3*w;
oq = v;
end;
steady_state_model; x = 0; z = 0; w = 0; ox = 1; op = 0; oq = 0; end;
varobs ox op oq;
shocks; var e; stderr 0.1; var u; stderr 0.2; var v; stderr 0.15; var ox; stderr 0.05; @{SHOCKS} end;
@{BLOCKS}
estimated_params; rho, 0.6, beta_pdf, 0.5, 0.2; stderr u, 0.25, inv_gamma_pdf, 0.1, 0.2; end;
estimation(datafile='small.csv', mode_compute=0, mh_replic=0, plot_priors=0, nograph,
           smoother, filtered_vars, forecast=3, @{OPTIONS}) x z w ox op oq;
shock_decomposition(parameter_set=prior_mean, nograph);
calib_smoother;
