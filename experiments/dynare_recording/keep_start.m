function [mode, value, status] = keep_start(objective, start, varargin)
% An optimizer that does not search. Unlike mode_compute=0, it leaves a mode for later commands.
mode = start;
value = feval(objective, start, varargin{:});
status = 1;
end
