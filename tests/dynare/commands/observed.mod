// The likelihood under the options in OPTIONS; observed.json has Dynare's for each.
var x z p ox op; varexo e u; parameters rho mu slope root;
rho = 0.7; mu = 1; slope = 0.01; root = @{ROOT};
model;
x = rho*x(-1) + 0.2*z(-1) + e;
z = 0.5*z(-2) + u;
p = root*p(-1) + x;
ox = mu*exp(x + 0.5*z) - @{SHIFT};
op = mu*exp(p) - @{SHIFT};
end;
steady_state_model; x = 0; z = 0; p = 0; ox = mu - @{SHIFT}; op = ox; end;
shocks; var e; stderr 0.1; var u; stderr 0.2; var ox; stderr 0.05; end;
varobs ox op;
@#if TRENDS
observation_trends; op (slope*rho); end;
@#endif
estimated_params; rho, 0.6, beta_pdf, 0.5, 0.2; stderr e, 0.15, inv_gamma_pdf, 0.1, 0.2; end;
estimation(datafile=observed_data, mode_compute=0, mh_replic=0, plot_priors=0, nograph, @{OPTIONS});
