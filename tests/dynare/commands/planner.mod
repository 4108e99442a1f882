// Commitment at the lower bound.
var x p i; varexo r; parameters beta kappa;
beta = 0.99; kappa = 0.17;
model;
p = beta*p(+1) + kappa*x;
x = x(+1) - (i - p(+1) - r);
end;
planner_objective p^2 + 0.02*x^2;
ramsey_model(planner_discount=beta, instruments=(i));
ramsey_constraints; i > 0; end;
initval; r = 1; i = 1; end;
steady;
shocks; var r; periods 1:6; values -1; end;
perfect_foresight_setup(periods=25);
perfect_foresight_solver(lmmcp);
