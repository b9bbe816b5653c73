function value = decode_answer(value, name)
% What jsondecode gives, with complex arrays, masks as numbers, positions as rows, and cells counted from 1.
if nargin < 2
    name = '';
end
if any(strcmp(name, {'masks', 'next_masks'})) && ~isempty(value)
    value = cell2mat(arrayfun(@states_of, value(:), 'UniformOutput', false));
elseif any(strcmp(name, {'warnings', 'causes'})) && isempty(value)
    value = {};
elseif strcmp(name, 'communication_cells')
    value = value(:).' + 1;
elseif strcmp(name, 'fixed') && isstruct(value)
    cells = str2double(regexprep(fieldnames(value), '\D', ''));
    value = [cells + 1, cell2mat(struct2cell(value))];
elseif any(strcmp(name, {'position', 'std_m', 'direction', 'rates'})) && isnumeric(value)
    value = value.';
elseif isfield(value, 're') && isfield(value, 'im')
    value = complex(value.re, value.im);
elseif isfield(value, 'bits')
    value.array = states_of(value);
elseif isstruct(value)
    for k = 1:numel(value)
        for field = fieldnames(value).'
            value(k).(field{1}) = decode_answer(value(k).(field{1}), field{1});
        end
    end
end
end

function states = states_of(mask)
if isfield(mask, 'levels')
    states = mask.levels(:).';
else
    states = double(mask.bits == '1');
end
end
