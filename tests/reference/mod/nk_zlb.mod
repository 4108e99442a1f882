// The bundled model nk_zlb. With occbin=1 its bound is an OccBin constraint, and otherwise a max.
@#ifndef occbin
@#define occbin = 0
@#endif
var c y infl R R_notional d u dy obs_infl obs_rate;
varexo e_d e_u e_r;
parameters sigma kappa epsilon phi_pi phi_y rho_r rho_d rho_u s_d s_u s_r trend infl_bar real_rate bound;
sigma = 2; kappa = 0.02; epsilon = 6; phi_pi = 2; phi_y = 0.125; rho_r = 0.7;
rho_d = 0.85; rho_u = 0.5; s_d = 0.003; s_u = 0.05; s_r = 0.0015;
trend = 0.4; infl_bar = 0.5; real_rate = 0.4; bound = 0.05;

model;
# beta = 1/(1 + real_rate/100);
# infl_target = 1 + infl_bar/100;
# R_bar = infl_target/beta;
# gap = infl/infl_target;
# next_gap = infl(+1)/infl_target;
# discount = beta*(c/c(+1))^sigma;
discount*exp(d)*R/infl(+1) = 1;
(gap - 1)*gap = kappa*(c^sigma*y*exp(u) - 1) + discount*(next_gap - 1)*next_gap*y(+1)/y;
y = c + (epsilon - 1)/kappa/2*(gap - 1)^2*y;
log(R_notional/R_bar) = rho_r*log(R_notional(-1)/R_bar)
    + (1 - rho_r)*(phi_pi*log(gap) + phi_y*log(y)) + s_r*e_r;
@#if occbin
[name='lower bound', relax='zlb']
R = R_notional;
[name='lower bound', bind='zlb']
R = 1 + bound/100;
@#else
R = max(R_notional, 1 + bound/100);
@#endif
d = rho_d*d(-1) + s_d*e_d;
u = rho_u*u(-1) + s_u*e_u;
dy = 100*log(y/y(-1)) + trend;
obs_infl = 100*(infl - 1);
obs_rate = 100*(R - 1);
end;

@#if occbin
occbin_constraints;
name 'zlb'; bind R_notional < 1 + bound/100; relax R_notional > 1 + bound/100;
end;
@#endif

steady_state_model;
c = 1; y = 1; infl = 1 + infl_bar/100; R = infl*(1 + real_rate/100); R_notional = R; d = 0; u = 0;
dy = trend; obs_infl = infl_bar; obs_rate = 100*(R - 1);
end;

shocks;
var e_d = 1; var e_u = 1; var e_r = 1;
end;
