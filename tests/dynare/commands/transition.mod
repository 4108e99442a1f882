// A permanent change, a multiplied one and a bound, with leads and lags of exogenous variables.
var c k i m; varexo a g; parameters alpha beta delta;
alpha = 0.33; beta = 0.96; delta = 0.1;
model;
1/c - m = beta*((alpha*a(+1)*k^(alpha - 1) + 1 - delta)/c(+1) - (1 - delta)*m(+1));
c + i + g(-2) + 0.01*log(c(+2)/c) = a*k(-1)^alpha;
k = (1 - delta)*k(-1) + i;
[mcp='i > 0.28'] m = 0;
end;
initval; a = 1; g = 0.1; k = 3.5; c = 1; i = 0.35; end;
steady(tolf=1e-13);
endval; a = 0.95; g = 0.12; end;
steady(tolf=1e-13);
dip = [0.8; 0.85];
shocks; var a; periods 2:3, 5; values (dip), 0.9; end;
mshocks; var g; periods 1:2; values 1.5; end;
perfect_foresight_setup(periods=30);
perfect_foresight_solver(lmmcp);
