// A nonlinear planner who starts away from the steady state, with a shock in the first period.
var p x u; varexo e; parameters b; b = 0.95;
model;
p = b*p(+1) + 0.2*(exp(x) - 1) + u;
u = 0.5*u(-1) + 0.2*u(-1)^2 + 0.1*x(-1) + e*(1 + u(-1));
end;
shocks; var e; stderr 0.1; end;
planner_objective -(p^2 + 0.25*(x - 0.1)^2 + p*u);
ramsey_model(planner_discount=b);
steady(solve_algo=0, tolf=1e-11);
stoch_simul(order=2, irf=0, nomoments);
evaluate_planner_objective;
histval; u(0) = 0.3; x(0) = -0.1; end;
evaluate_planner_objective;
shocks; var e; periods 1; values 0.2; end;
evaluate_planner_objective;
