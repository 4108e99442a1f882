% Each r* is compared with what Octave prints at the end.
A = [2 1 0; 1 3 -1
     0 -1 4];
v = [1, -2 ...
     3]';
r1 = [1 - 2, 1 -2, 1-2, +3 - - 1];
r2 = [v' (1) v(2)' -v(end)];
r3 = -2^2 + 2^-1 + 2^3^2 + ~0;
r4 = A\v; r5 = v'/A; r6 = A^-2 * inv(A).';
r7 = A(2:end, [1 3]); r8 = A(:)'; r9 = A(A > 1); r10 = v([1 1; 2 3]);
r11 = 1:0.3:2; r12 = 5:-2:0; r13 = numel(3:1) + isempty([]);
B = A; B(2, :) = []; B(end + 1, 4) = 7; r14 = B;
r15(3) = 2; r15(end + 1) = 5; r15(1) = [];
r16 = []; r16(:, 2) = v; r16 = [r16; 1./(1:2)];
r17 = reshape(1:6, [], 2)' .* [1; 10] .^ [1 2 3];
r18 = [sum(A); mean(A, 2)'; prod(A + 1); max(A); min(A, 1)(1, :); std(A)];
[r19, r20] = max([3 9 2]);
[r21, r22] = size(B);
r23 = cumprod([1.5; 2; 3]) + cumsum(v) + [0; diff(v)];
r24 = kron(eye(2), [1 2]) + repmat([1; 2], 1, 4);
r25 = [diag(A) diag(v) chol(A)];
r26 = [det(A) trace(A) norm(v) norm(A) dot(v, v) polyval([1 2 3], 2) nthroot(-8, 3)];
r27 = [mod(-1, 3) rem(-1, 3) round(-2.5) fix(-2.5) atan2(1, -1) gamma(4.5) erfc(0.3) log(exp(2))];
r28 = [any(A > 3) all(v) find(v > 0)' isnan(NaN) (1 < 2 & 0 | 1) (0 && undefined_name)];
s.inner.x = 2; s.('y') = {1, 'two', [3 4]}; s.y{4} = 5; s.inner.z(2) = 1;
r29 = [s.inner.x s.y{3}(2) s.y{[1 4]} s.inner.z isfield(s, 'y') numel(s.y)];
names = {'alpha'; 'beta'; 'betas'};
r30 = [strcmp(names, 'beta'); strmatch('beta', names); ismember('betas', names)];
r31 = [sprintf('%d:%s %.2f|', 3, 'it''s', pi) num2str(1/3) int2str(2.7) num2str(1234.5678) upper(names{1}(1:2))];
r32 = 0;
for k = [1 2; 3 4], r32 = r32*10 + k(1)*k(2); end
r33 = 0; k = 0;
while true
    k = k + 1;
    if mod(k, 2) == 0, continue; elseif k > 7, break; end
    r33 = r33 + k;
end
switch names{2}
    case 'alpha'
        r34 = 1;
    case {'gamma', 'beta'}
        r34 = 2;
    otherwise
        r34 = 3;
end
try
    error('stop');
    r35 = 1;
catch
    r35 = 2;
end
%{
r35 = 3;
%}
c = 2; f = @(x, y) c*x + y; c = 100; g = @sqrt;
r36 = f(1, 2) + feval(g, 9);
eval(['r37 = ' num2str(4) '*c;']);
r38 = fzero(@(x) x^3 - 2, [0 2]);
r39 = fsolve(@(x) [x(1)*x(2) - 6; x(1) - x(2) - 1], [2; 1], optimset('TolFun', 1e-14, 'TolX', 1e-14));
[r40, r41] = sort([3 1 2]);
r42 = linspace(0, 1, 3) + fliplr([1 2 3]) + 1./[1 2 4] + 1.e1;
r43 = [detrend([1 4 2 8]) strfind('ababa', 'aba')];
for k = 1:43
    x = eval(sprintf('r%d', k));
    fprintf('r%d %d %d%s\n', k, size(x), sprintf(' %.15g', double(x)));
end
