% Dynare as a contestant in the rows of methods.py, for the case in the current folder.
% protocol.py describes the requests. DYNARE names the folder that holds dynare.m.
1;

function shocks = given_shocks(given, M)
  shocks = zeros(given.periods, M.exo_nbr);
  for name = fieldnames(given.shocks)'
    path = given.shocks.(name{1});
    shocks(1:numel(path), strcmp(M.exo_names, name{1})) = path;
  end
end

function value = compute(given, s, parameter, compared)
  % What is only needed for the comparison of values is left out of a timed call.
  global M_ oo_ options_
  [M_, oo_, options_] = deal(s.M, s.oo, s.options);
  M_.params(strcmp(M_.param_names, given.parameter)) = parameter;
  variable = strcmp(M_.endo_names, given.variable);
  value = NaN;
  switch given.task
    case {'perturbation', 'commitment'}
      [dr, info, M_] = resol(0, M_, options_, oo_);
      if compared && ~info(1)
        levels = simult_(M_, options_, dr.ys, dr, ones(3, M_.exo_nbr), given.order);
        value = levels(variable, end) - dr.ys(variable);
      end
    case 'foresight'
      [oo_.steady_state, M_.params] = evaluate_steady_state(oo_.steady_state, M_, options_, oo_, true);
      oo_.endo_simul = repmat(oo_.steady_state, 1, given.periods + 2);
      oo_.exo_simul(2:end - 1, :) = given_shocks(given, M_);
      options_.dynatol.f = 1e-9;
      oo_ = perfect_foresight_solver_core(M_, options_, oo_);
      if oo_.deterministic_simulation.status
        value = std(oo_.endo_simul(variable, 2:201), 1);
      end
    case 'piecewise'
      options_.occbin.simul.SHOCKS = given_shocks(given, M_);
      options_.occbin.simul.exo_pos = 1:M_.exo_nbr;
      options_.occbin.simul.periods = given.periods;
      [~, out] = occbin.solver(M_, oo_, options_);
      value = std(out.piecewise(1:200, variable), 1);
    case 'simple_rule'
      [~, free] = ismember(given.free, M_.param_names);
      [~, targets] = ismember(fieldnames(given.weights), M_.endo_names);
      weights = sparse(targets, targets, cell2mat(struct2cell(given.weights)), M_.endo_nbr, M_.endo_nbr);
      M_.osr.param_bounds = [];
      value = osr1(free, targets, weights).objective_function;
  end
end

function serve(given, s)
  while true
    try
      request = strsplit(input('', 's'));
    catch
      return
    end
    [compared, count] = deal(strcmp(request{1}, 'values'), str2double(request{3}));
    answer = cell(1, count);
    began = tic;
    for place = 1:count
      answer{place} = full(compute(given, s, given.values(1 + mod(place - 1, numel(given.values))), compared));
    end
    if ~compared
      answer = toc(began)/count;
    end
    printf('\nanswer:%s\n', jsonencode(answer));
    fflush(stdout);
  end
end

addpath(getenv('DYNARE'));
given = jsondecode(fileread('case.json'));
dynare('commands', 'noclearall', 'nostrict', 'nolog');
warning('off', 'all');
[options_.noprint, options_.verbosity, options_.silent_optimizer] = deal(true, 0, true);
options_.qz_criterium = 1 + 1e-6;
options_.occbin.simul.waitbar = false;
serve(given, struct('M', M_, 'oo', oo_, 'options', options_));
