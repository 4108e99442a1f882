function [ys, params, check] = labour_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr
    eval([M_.param_names{i} ' = M_.params(' int2str(i) ');']);
end
check = 0;
params = M_.params;
options = optimset('Display', 'off', 'TolFun', 1e-14, 'TolX', 1e-14);
[x, ~, flag] = fsolve(@(x) conditions(x, frisch, curvature), [0.5; 0.5], options);
if flag < 1 || curvature > 8
    check = 1;
    return
end
if frisch < 1
    scale = 1/frisch;
else
    scale = 0.5;
end
n = x(1); c = x(2); a = 0;
params(strcmp('scale', M_.param_names)) = scale;
for i = 1:M_.orig_endo_nbr
    ys(i) = eval(M_.endo_names{i});
end
end

function r = conditions(x, frisch, curvature)
r = [3*x(1)^(1/frisch)*x(2)^curvature - 0.7*x(1)^-0.3
     x(2) - 0.8*x(1)^0.7];
end
