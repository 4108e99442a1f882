function record_command(command, position)
% Append a line of JSON to records.jsonl, with what the command has just computed.
%
%   results.(quantity).(name)   a number or a path. A name is a variable's, or 'variable/shock' and the like.
%   random                      the quantities that rest on random numbers, and so cannot be compared.
%   corrected.(quantity)        the same without a known flaw of Dynare's, which flaws.(quantity) names.
%   inputs                      what we need to compute the same quantity: shocks, or a rule and its weights.
global M_ options_ oo_
record = struct('command', command, 'position', position);
record.results = struct();
record.random = {};
record.inputs = struct();
switch command
  case 'steady'
    record.results.steady_state = by_variable(oo_.steady_state);
  case 'resid'
    residuals = resid();
    record.results.residuals.all = residuals(M_.ramsey_eq_nbr + (1:M_.orig_eq_nbr));
  case 'check'
    record.results.eigenvalues.moduli = sort(abs(oo_.dr.eigval(isfinite(oo_.dr.eigval))));
  case 'stoch_simul'
    if any(evalin('base', 'info'))
        record.results.no_solution.failed = 1;
    else
        record = record_perturbation(record);
    end
  case {'ramsey_policy', 'discretionary_policy'}
    record = record_perturbation(record);
    record = record_welfare(record);
  case 'evaluate_planner_objective'
    record = record_welfare(record);
  case 'osr'
    % The loss is flat at the optimum, so the coefficients and the moments there depend on the search.
    record.results.steady_state = by_variable(oo_.dr.ys);
    record.results.loss.at_their_rule = oo_.osr.objective_function;
    record.results.loss.at_our_rule = oo_.osr.objective_function;
    record.inputs.rule = oo_.osr.optim_params;
    record.inputs.weights = full(M_.osr.variable_weights(1:M_.orig_endo_nbr, 1:M_.orig_endo_nbr));
    record.inputs.variables = M_.endo_names(1:M_.orig_endo_nbr);
  case 'perfect_foresight_solver'
    if oo_.deterministic_simulation.status
        record.results.foresight_path = by_variable(oo_.endo_simul(:, M_.maximum_lag + (1:options_.periods)));
    end
  case 'occbin_solver'
    record.results.occbin_path = by_variable(oo_.occbin.simul.piecewise');
  case 'estimation'
    record.results.log_posterior.start = oo_.posterior.optimization.log_density;
    record = record_smoother(record);
    if options_.forecast > 0
        record = record_forecast(record);
    end
  case 'calib_smoother'
    record = record_smoother(record);
  case 'shock_decomposition'
    sources = [M_.exo_names; {'initial state'}];
    listed = evalin('base', 'var_list_');
    for i = find(isempty(listed) | ismember(M_.endo_names(1:M_.orig_endo_nbr), cellstr(char(listed))))'
        for j = 1:numel(sources)
            name = [M_.endo_names{i} '/' sources{j}];
            record.results.shock_decomposition.(name) = squeeze(oo_.shock_decomposition(i, j, :));
        end
    end
  case 'forecast'
    record = record_forecast(record);
  case 'conditional_forecast'
    rmpath(fullfile(fileparts(mfilename('fullpath')), 'no_noise'));
    for name = M_.endo_names(1:M_.orig_endo_nbr)'
        record.results.conditional_forecast.(name{1}) = oo_.conditional_forecast.cond.Mean.(name{1})(2:end);
    end
    record.random = {'conditional_forecast_bands'};
end
file = fopen('records.jsonl', 'a');
fprintf(file, '%s\n', to_json(record));
fclose(file);
end

function record = record_welfare(record)
global M_ options_ oo_
record.results.welfare = welfare_measures(oo_.planner_objective_value);
if options_.order == 1 && ~options_.discretionary_policy && ~oo_.gui.ran_perfect_foresight
    record.flaws.welfare = 'At first order Dynare linearizes the objective too.';
    linear_model = setfield(M_, 'hessian_eq_zero', true);
    quadratic = evaluate_planner_objective(linear_model, setfield(options_, 'order', 2), oo_);
    record.corrected.welfare = welfare_measures(quadratic);
end
end

function values = welfare_measures(found)
global options_
values.unconditional = found.unconditional;
if isstruct(found.conditional)
    values.conditional = found.conditional.steady_initial_multiplier;
else
    values.conditional = found.conditional;
end
if isstruct(found.conditional) && ~options_.discretionary_policy
    values.('conditional, from zero multipliers') = found.conditional.zero_initial_multiplier;
end
end

function record = record_smoother(record)
global M_ options_ oo_
for name = M_.endo_names(1:M_.orig_endo_nbr)'
    if isfield(oo_.SmoothedVariables, name{1})
        record.results.smoothed_variables.(name{1}) = oo_.SmoothedVariables.(name{1});
    end
end
for j = find(diag(M_.Sigma_e) > 0)'
    name = M_.exo_names{j};
    record.results.smoothed_shocks.(name) = oo_.SmoothedShocks.(name) / sqrt(M_.Sigma_e(j, j));
end
if options_.filtered_vars
    for name = options_.varobs(isfield(oo_.FilteredVariables, options_.varobs))
        record.results.predictions.(name{1}) = oo_.FilteredVariables.(name{1})(1:end - 1);
    end
end
end

function record = record_forecast(record)
global M_ options_ oo_
record.flaws.forecast_bands = 'Dynare leaves out the shocks of the period before.';
for name = fieldnames(oo_.forecast.Mean)'
    mean_path = oo_.forecast.Mean.(name{1});
    record.results.forecast.(name{1}) = mean_path;
    record.results.forecast_bands.(name{1}) = oo_.forecast.HPDsup.(name{1}) - mean_path;
    std_path = sqrt(forecast_variances(name{1}, numel(mean_path)));
    record.corrected.forecast_bands.(name{1}) = norminv((1 + options_.forecasts.conf_sig) / 2) * std_path;
end
end

function variances = forecast_variances(name, periods)
% Return the variance that all future shocks cause in each period, under Dynare's first-order rule.
global M_ oo_
row = oo_.dr.inv_order_var(strcmp(M_.endo_names, name));
states = M_.nstatic + (1:M_.nspred);
covariance = zeros(M_.endo_nbr);
of_shocks = oo_.dr.ghu * M_.Sigma_e * oo_.dr.ghu';
for period = 1:periods
    covariance = oo_.dr.ghx * covariance(states, states) * oo_.dr.ghx' + of_shocks;
    variances(period) = covariance(row, row);
end
end
