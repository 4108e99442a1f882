function text = to_json(value)
% Return a value as Python's json module reads it. Octave's jsonencode writes -0.9999999999999999 as 0.
if isstruct(value)
    names = cellfun(@to_json, fieldnames(value), 'UniformOutput', false);
    values = cellfun(@to_json, struct2cell(value), 'UniformOutput', false);
    text = ['{' strjoin(strcat(names, ':', values)', ',') '}'];
elseif iscell(value)
    text = ['[' strjoin(cellfun(@to_json, value(:)', 'UniformOutput', false), ',') ']'];
elseif ischar(value)
    text = ['"' value '"'];
else
    numbers = strrep(sprintf('%.17g,', real(value(:))), 'Inf', 'Infinity');
    text = ['[' numbers(1:end - 1) ']'];
end
end
