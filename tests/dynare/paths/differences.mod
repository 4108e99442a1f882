// The terminal values are no steady state, and only some variables end flat instead.
var y c p; varexo e;
model(differentiate_forward_vars=(y p));
y = 0.3*y(-1) + 0.3*y(+2) + e;
c = 0.6*c(+1) + y(+1);
p = 0.8*p(+1) + c/10 + e(+1);
end;
initval; y = 1; end;
endval; e = 1; y = 2; c = 1; end;
perfect_foresight_setup(periods=6);
perfect_foresight_solver(tolf=1e-12, tolx=1e-12);
