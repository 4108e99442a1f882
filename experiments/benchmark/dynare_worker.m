% Dynare as a contestant, with its default options, for the case in the current folder.
% protocol.py describes the requests. DYNARE names the folder that holds dynare.m.
1;

function value = likelihood(x, data, s)
  value = dsge_likelihood(x, data.set, data.info, s.options, s.M, s.estimated, s.priors, s.bounds, s.oo);
end

function [ok, dr, M] = solve(x, s)
  [dr, info, M] = resol(0, set_all_parameters(x, s.estimated, s.M), s.options, s.oo);
  ok = info(1) == 0;
end

function value = deviation(x, s)
  % Computes every variable's standard deviation, and returns the first variable's.
  [ok, dr, M] = solve(x, s);
  value = NaN;
  if ok
    s.options.ar = 0;
    covariances = th_autocovariances(dr, (1:M.orig_endo_nbr)', M, s.options, true);
    deviations = sqrt(diag(covariances{1}));
    value = deviations(1);
  end
end

function seconds = chain(count, x, spread, data, s)
  sampler = struct('posterior_sampling_method', 'random_walk_metropolis_hastings', 'n', numel(x), ...
    'proposal_distribution', 'rand_multivariate_normal', 'bounds', s.bounds, ...
    'proposal_covariance_Cholesky_decomposition', diag(spread)*2.38/sqrt(numel(x)));
  density = -likelihood(x, data, s);
  x = x';
  began = tic;
  for draw = 1:count
    [x, density] = posterior_sampler_iteration('dsge_likelihood', x, density, sampler, ...
      data.set, data.info, s.options, s.M, s.estimated, s.priors, s.bounds, s.oo);
  end
  seconds = toc(began)/count;
end

function answer = values(call, task, points, priors)
  answer = cell(1, columns(points));
  for place = 1:columns(points)
    x = points(:, place);
    answer{place} = double(call(x));
    if strncmp(task, 'likelihood', 10)  % dsge_likelihood returns minus the log posterior
      answer{place} = -answer{place} - priordens(x, priors.pshape, priors.p6, priors.p7, priors.p3, priors.p4, 1);
    end
  end
end

function serve(given, s)
  % Dynare calls a measurement error by its series' name, and has its own order of parameters.
  names = given.estimated;
  for series = fieldnames(given.measurement_errors)'
    names(strcmp(names, given.measurement_errors.(series{1}))) = series;
  end
  [~, order] = ismember(s.priors.name, names);
  points = given.points(:, order)';
  data = struct();
  while true
    try
      request = strsplit(input('', 's'));
    catch
      return
    end
    [verb, task, count] = deal(request{1}, request{2}, str2double(request{3}));
    if ~isfield(data, task)
      file = merge(any(task == '_'), regexprep(task, '^[a-z]+_', ''), 'data');
      options = setfield(setfield(s.options, 'datafile', [file '.csv']), 'nobs', NaN);
      [data.(task).set, data.(task).info] = makedataset(options);
    end
    switch task
      case 'solve'
        call = @(x) solve(x, s);
      case 'sweep'
        call = @(x) deviation(x, s);
      otherwise
        call = @(x) likelihood(x, data.(task), s);
    end
    if strcmp(task, 'chain')
      answer = chain(count, given.mode(order), given.spread(order), data.chain, s);
    elseif strcmp(verb, 'time')
      began = tic;
      for place = 0:count - 1
        call(points(:, 1 + mod(place, columns(points))));
      end
      answer = toc(began)/count;
    else
      answer = values(call, task, points(:, 1:count), s.priors);
    end
    printf('\nanswer:%s\n', jsonencode(answer));
    fflush(stdout);
  end
end

addpath(getenv('DYNARE'));
given = jsondecode(fileread('case.json'));
% Each worker has a file of its own, since Dynare writes beside it.
job = sprintf('job%d', getpid());
copyfile('model.mod', [job '.mod']);
dynare(job, 'noclearall', 'nostrict', 'nolog');
warning('off', 'all');
% The set-up of `estimation`, without the checks and the smoother that the command would add.
options_.datafile = 'data.csv';
options_.presample = given.presample;
[options_.order, options_.prior_trunc, options_.plot_priors] = deal(1, 0, 0);
[~, ~, ~, ~, s.M, s.options, s.oo, s.estimated, s.priors, s.bounds] = ...
  dynare_estimation_init({}, job, [], M_, options_, oo_, estim_params_, bayestopt_);
serve(given, s);
