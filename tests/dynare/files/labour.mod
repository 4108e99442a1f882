// Hours come from a root in labour_steadystate.m, which also sets `scale`.
var n c a; varexo e; parameters frisch curvature rho scale;
frisch = 0.5; curvature = 2; rho = 0.9;
model;
3*n^(1/frisch)*c^curvature = 0.7*exp(a)*n^(-0.3);
c = 0.8*exp(a)*n^0.7;
a = rho*a(-1) + scale*e;
end;
shocks; var e; stderr 0.01; end;
stoch_simul(order=1, irf=12);
