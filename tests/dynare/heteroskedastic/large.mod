// Smets and Wouters (2007) on US data with gaps, into which a swing like that of 2020 is put in rows 150 to 152.
@#include "../../reference/mod/sw07.mod"
shocks; var e_b; stderr 1.2; var dw; stderr 0.2; var hours; stderr 0.1; end;
heteroskedastic_shocks;
var e_a; periods 150 151 152:153; scales 4 15 8;
var e_b; periods 150:152; values 12;
var e_g; periods 150 151:153; scales 3 10;
var e_r; periods 56:68 151:158; scales 2.5 0.2;
end;
estimation(datafile='large.csv', first_obs=3, presample=4, heteroskedastic_filter, mode_compute=0, mh_replic=0,
           plot_priors=0, nograph, smoother, forecast=4) dy hours;
