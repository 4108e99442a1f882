function prepare_command(command)
% Turn off graphs, searches for a mode and sampling, and tighten the tolerances of Dynare's iterations.
global options_
options_.nograph = true;
options_.console_mode = true;
options_.no_graph.shock_decomposition = true;
options_.replic = 1;
switch command
  case 'estimation'
    options_.mode_compute = 'keep_start';
    options_.cova_compute = 0;
    options_.mode_check.status = false;
    options_.plot_priors = 0;
    options_.mh_replic = 0;
    options_.mh_recover = false;
    options_.smoother = true;
  case 'perfect_foresight_solver'
    options_.dynatol.f = 1e-9;
    options_.dynatol.x = 1e-9;
    % The general solvers take minutes to find the path that the default one finds. Those from 10 add bounds.
    if options_.stack_solve_algo == 7 && options_.solve_algo < 10
        options_.stack_solve_algo = 0;
    end
  case 'discretionary_policy'
    options_.discretionary_tol = 1e-12;
  case 'conditional_forecast'
    addpath(fullfile(fileparts(mfilename('fullpath')), 'no_noise'));
end
end
