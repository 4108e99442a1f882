function draws = randn(varargin)
% Return zeros, so that a linear simulation gives its mean exactly.
draws = zeros(varargin{:});
end
