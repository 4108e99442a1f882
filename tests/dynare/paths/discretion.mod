var p x u; varexo e;
model(linear);
p = 0.99*p(+1) + 0.2*x + u;
u = 0.5*u(-1) + e;
end;
histval; u(0) = 0.5; end;
shocks; var e; stderr 0.1; var e; periods 1; values 0.3; end;
planner_objective p^2 + 0.25*x^2;
discretionary_policy(instruments=(x), planner_discount=0.99, irf=0, discretionary_tol=1e-13);
