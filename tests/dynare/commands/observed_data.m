t = (1:40)';
both = reshape([sin(t) + cos(t.^2); sin(t/3) + cos(2*t.^2)/2], [], 2)/5;
ox = exp(both(:, 1));
op = exp(both(:, 2) + t/200);
ox([3 17]) = NaN;
