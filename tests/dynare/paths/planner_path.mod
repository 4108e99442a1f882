// The objective along a path that ends at another level, and along its continuation with new promises.
var p x u; varexo e;
model;
p = 0.95*p(+1) + 0.2*x + u;
u = 0.5*u(-1) + 0.2*u(-2) + e;
end;
planner_objective -(p^2 + 0.25*(x - 0.1)^2);
ramsey_model(planner_discount=0.95);
steady(solve_algo=0, tolf=1e-11);
endval; e = 0.02; end;
steady;
perfect_foresight_setup(periods=15);
perfect_foresight_solver(tolf=1e-12, tolx=1e-12);
evaluate_planner_objective;
oo_.endo_simul(:, 1) = oo_.endo_simul(:, 3);
perfect_foresight_solver;
evaluate_planner_objective;
