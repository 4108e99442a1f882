function record = record_perturbation(record)
% Add the results of stoch_simul, or of a command that calls it, to a record.
global M_ options_ oo_
options = options_;
if isempty(options.qz_criterium)
    options.qz_criterium = 1 + 1e-6;
end
if options.linear || options.discretionary_policy || (options.order > 1 && M_.hessian_eq_zero)
    options.order = 1;
end
record.results.steady_state = by_variable(oo_.dr.ys);
record = record_rule(record, options);
if options.order == 1 && ~options.nofunctions
    record.results.policy_table = policy_table();
end
if options.irf > 0 && options.order > 1
    record.random{end + 1} = 'responses';
elseif options.irf > 0
    shocks = getIrfShocksIndx();
    for shock = M_.exo_names(shocks(diag(M_.Sigma_e)(shocks) > 1e-13))'
        for name = oo_.var_list(:)'
            record.results.responses.([name{1} '/' shock{1}]) = oo_.irfs.([name{1} '_' shock{1}]);
        end
    end
end
if options.periods > 0
    record.random{end + 1} = 'simulation';
elseif ~options.nomoments && (options.order <= 2 || options.pruning)
    record.results = with_moments(record.results, oo_, options);
    if options.bandpass.indicator
        record = without_grid_error(record, options);
    end
end
end

function record = record_rule(record, options)
% Whatever the command prints, 12 periods of every variable test the decision rule itself.
global M_ oo_
live = find(diag(M_.Sigma_e) > 0);
impact = zeros(M_.exo_nbr);
impact(live, live) = chol(M_.Sigma_e(live, live))';
if options.order == 1
    for j = live'
        paths = irf(M_, options, oo_.dr, impact(:, j), 12, 0, 1, 1);
        for i = 1:M_.orig_endo_nbr
            record.results.first_order_rule.([M_.endo_names{i} '/' M_.exo_names{j}]) = paths(i, :);
        end
    end
else
    shocks = 2 * sin((1:12)' * (1:M_.exo_nbr));
    for j = live'
        record.inputs.shocks.(M_.exo_names{j}) = shocks(:, j);
    end
    % Third-order pruning needs terms that Dynare computes only if the command asks for pruning.
    dr = oo_.dr;
    if options.order == 3 && ~options.pruning
        options.pruning = true;
        dr = resol(0, M_, options, oo_);
    end
    options.pruning = true;
    paths = simult_(M_, options, dr.ys, dr, shocks * impact', options.order);
    record.results.pruned_path = by_variable(paths(:, end - 11:end));
end
end

function record = without_grid_error(record, options)
% Dynare sums the spectrum over the points of a grid that lie in the band. We put the band's edges on the grid,
% and average the moments with and without those two points. That is the trapezoidal rule.
global M_ oo_
band = options.bandpass.passband(:)';
options.filtered_theoretical_moments_grid = 64 * prod(band);
options.bandpass.passband = band + [-1e-9, 1e-9];
wide = with_moments(struct(), disp_th_moments(oo_.dr, oo_.var_list, M_, options, oo_), options);
options.bandpass.passband = band + [1e-9, -1e-9];
narrow = with_moments(struct(), disp_th_moments(oo_.dr, oo_.var_list, M_, options, oo_), options);
for quantity = fieldnames(wide)'
    record.flaws.(quantity{1}) = 'Dynare sums the spectrum over a grid that misses the edges of the band.';
    for name = fieldnames(wide.(quantity{1}))'
        both = wide.(quantity{1}).(name{1}) + narrow.(quantity{1}).(name{1});
        record.corrected.(quantity{1}).(name{1}) = both / 2;
    end
end
end

function table = policy_table()
% Return the printed coefficients on the shocks that move, and on the lags of declared variables.
global M_ oo_
table = struct();
states = oo_.dr.order_var(M_.nstatic + (1:M_.nspred));
for name = oo_.var_list(:)'
    row = oo_.dr.inv_order_var(strcmp(M_.endo_names, name{1}));
    for j = find(states(:) <= M_.orig_endo_nbr)'
        table.([name{1} '/' M_.endo_names{states(j)} '(-1)']) = oo_.dr.ghx(row, j);
    end
    for j = find(diag(M_.Sigma_e) > 0)'
        table.([name{1} '/' M_.exo_names{j}]) = oo_.dr.ghu(row, j);
    end
end
end

function results = with_moments(results, oo, options)
global M_
names = oo.var_list;
variances = diag(oo.var);
% Dynare rounds covariances below 1e-12 to zero, which leaves only noise in the ratios of tiny ones.
moving = find(variances > 1e-8)';
is_linear_formula = options.order == 1 || ~options.pruning;
for i = 1:numel(names)
    results.variances.(names{i}) = variances(i);
    if ~isnan(oo.mean(i))
        results.means.(names{i}) = oo.mean(i);
    end
end
for i = moving
    for j = moving(moving > i & ~options.nocorr)
        results.correlations.([names{i} '/' names{j}]) = oo.var(i, j) / sqrt(variances(i) * variances(j));
    end
    if options.ar > 0
        results.autocorrelations.(names{i}) = cellfun(@(matrix) matrix(i, i), oo.autocorr(1:options.ar));
    end
    for j = 1:M_.exo_nbr
        name = [names{i} '/' M_.exo_names{j}];
        if is_linear_formula && M_.exo_nbr > 1 && ~options.nodecomposition
            results.variance_decomposition.(name) = oo.variance_decomposition(i, j);
        end
        if is_linear_formula && ~isempty(options.conditional_variance_decomposition)
            results.conditional_decomposition.(name) = 100 * oo.conditional_variance_decomposition(i, :, j);
        end
    end
end
end
