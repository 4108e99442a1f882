// The mode stays until it is changed, and a block replaces the one before.
var y; varexo e; parameters a b; a = 1; b = 0;
model; y = 0.5*y(-1) + a + b + e; end;
homotopy_setup; a, 3; end;
steady(homotopy_mode=1);
a = 5;
steady;
a = 5;
steady(homotopy_mode=0);
homotopy_setup; b, 1, 2; e, 1; end;
steady(homotopy_mode=3, homotopy_steps=10);
