// MATLAB code edits the arrays of a model with long leads and lags of both kinds of variables.
var y c; varexo e g;
model;
y = 0.4*y(-1) + 0.2*y(-3) + 0.1*c(+2) + e(-2) + g;
c = 0.5*c(+1) + log(1 + y^2)/4 + 0.3*e(+2);
end;
initval; g = 0.5; y = 1; c = 1; end;
steady(solve_algo=0, tolf=1e-11);
at_rest = oo_.steady_state;
endval; g = 0.7; end;
steady(solve_algo=0, tolf=1e-11);
shocks; var e; periods 2:3 5; values 1 -0.5; end;
perfect_foresight_setup(periods=12);
perfect_foresight_solver(tolf=1e-12, tolx=1e-12);
// A restart from the third period, when two shocks are still on their way.
first = oo_.endo_simul;
oo_.endo_simul(:, 1) = first(:, 4);
oo_.exo_simul(:, 1) = 0;
perfect_foresight_solver;
// A start at the old steady state, and another end.
oo_.endo_simul(:, 1) = at_rest;
oo_.endo_simul(2, end) = 3;
oo_.exo_simul(1, 1) = 9;
perfect_foresight_solver;
// The earlier lags keep their values.
ys0_(1) = 2*ys0_(1);
ex0_(1) = 9;
perfect_foresight_setup;
perfect_foresight_solver;
M_.det_shocks(1).value = [0.2; 0.4];
M_.det_shocks = [M_.det_shocks; struct('exo_det', 0, 'exo_id', 2, 'multiplicative', 1, 'periods', 4:6, 'value', 2)];
M_.det_shocks(2).periods = M_.det_shocks(2).periods + length(M_.det_shocks);
perfect_foresight_setup;
perfect_foresight_solver;
M_.det_shocks = [];
ys0_ = [];
ex0_ = [];
histval; y(0) = 1; y(-2) = 2; e(0) = 0.5; e(-1) = 1; end;
perfect_foresight_setup;
perfect_foresight_solver;
