function text = encode_request(request)
% A request as JSON. A 1-by-1 array may be a number, a list or a matrix, so each field's name says which.
text = object(request, '', false);
end

function text = object(fields, where, has_subcarriers)
if ~isscalar(fields)
    error('rismask:invalidRequest', '%s: expected one struct, not an array of them', where(1:end - 1));
end
for name = {'cascaded', 'tx_ris', 'ris_rx'}
    has_subcarriers = has_subcarriers || (isfield(fields, name{1}) && ndims(fields.(name{1})) == 3);
end
members = {};
for name = fieldnames(fields).'
    value = fields.(name{1});
    if strcmp(name{1}, 'csi') || (strcmp(name{1}, 'background') && ~islogical(value) && isfield(fields, 'csi'))
        if isnumeric(value) && isrow(value) && isfield(fields, 'masks') && size(fields.masks, 1) > 1
            value = value.';
        end
    end
    if strcmp(name{1}, 'power_db') && isfield(fields, 'masks') && isnumeric(fields.masks) && size(fields.masks, 1) == 1 ...
            && isnumeric(value) && isrow(value) && isreal(value) && numel(value) > 1
        % One mask with several users' powers, which would pass for a list.
        members{end + 1} = ['"power_db":' list({numbers(double(value))})]; %#ok<AGROW>
    elseif ~isempty(value)
        members{end + 1} = ['"' name{1} '":' member(name{1}, value, [where name{1}], has_subcarriers)]; %#ok<AGROW>
    elseif any(strcmp(name{1}, {'target', 'targets'}))
        members{end + 1} = ['"' name{1} '":null']; %#ok<AGROW>
    end
end
text = ['{' strjoin(members, ',') '}'];
end

function text = member(name, value, where, has_subcarriers)
if ischar(value) || isstring(value)
    text = jsonencode(char(value));
elseif strcmp(name, 'targets') || (strcmp(name, 'masks') && (isstruct(value) || iscell(value)))
    if isstruct(value)
        value = num2cell(value);
    end
    if ~iscell(value) || ~all(cellfun(@isstruct, value))
        error('rismask:invalidRequest', '%s: expected an array of structs', where);
    end
    text = list(cellfun(@(item) object(without(item, {'array', 'grid'}), [where '.'], false), value, 'UniformOutput', false));
elseif any(strcmp(name, {'ris', 'wiring'})) && (iscell(value) || (isstruct(value) && ~isscalar(value)))
    if isstruct(value)
        value = num2cell(value);
    end
    value(cellfun(@isempty, value)) = {struct()};
    if ~all(cellfun(@isstruct, value))
        error('rismask:invalidRequest', '%s: expected an array of structs', where);
    end
    text = list(cellfun(@(item) object(item, [where '.'], false), value, 'UniformOutput', false));
elseif isstruct(value) && strcmp(name, 'start')
    text = object(without(value, {'array', 'grid'}), [where '.'], false);
elseif isstruct(value) && strcmp(name, 'fixed')
    text = regexprep(object(value, [where '.'], false), '"x(\d+)"', '"$1"');
elseif isstruct(value)
    text = object(value, [where '.'], false);
elseif iscell(value) && strcmp(name, 'communication_cells')
    text = numbers(from_zero([value{:}], where));
elseif ~isnumeric(value) && ~islogical(value)
    error('rismask:invalidRequest', '%s: is a %s; expected numbers, text or a struct', where, class(value));
elseif ~all(isfinite(value(:)) | (isnan(value(:)) & any(strcmp(where, {'power_db', 'csi'}))))
    error('rismask:invalidRequest', '%s: element %d is not finite', where, find(~isfinite(value), 1));
else
    text = array(name, value, where, has_subcarriers);
end
end

function text = array(name, value, where, has_subcarriers)
is_flag = any(strcmp(name, {'direct_path', 'continuous', 'invert', 'lsb_first', 'map', 'second_path', 'phase_jumps'})) ...
    || any(strcmp(where, {'simulation.background', 'scene.between_surfaces', 'response'}));
if is_flag && isscalar(value) && any(value == [0 1])
    text = jsonencode(logical(value));
    return
end
value = full(double(value));
switch name
    case {'cascaded', 'tx_ris', 'ris_rx', 'states', 'reflection'}
        text = complex_array(value, isvector(value));
    case 'direct'
        text = complex_array(value, isvector(value) && ~has_subcarriers);
    case {'coupling', 'csi', 'background'}
        text = complex_array(value, false);
    otherwise
        if ~isreal(value) || ~ismatrix(value)
            error('rismask:invalidRequest', '%s: expected real numbers on at most two axes', where);
        end
        text = real_array(name, value, where);
end
end

function text = real_array(name, value, where)
if iscolumn(value) && any(strcmp(name, {'masks', 'tx', 'rx', 'fixed'}))
    value = value.';
end
if strcmp(name, 'masks')
    text = list(cellfun(@(levels) ['{"levels":' levels '}'], rows(value), 'UniformOutput', false));
elseif strcmp(name, 'start') && isvector(value)
    text = ['{"levels":' numbers(value) '}'];
elseif strcmp(name, 'fixed')
    if size(value, 2) ~= 2
        error('rismask:invalidRequest', '%s: expected K-by-2, with a cell and its state in each row', where);
    end
    pairs = sprintf('"%d":%.17g,', [from_zero(value(:, 1), where), value(:, 2)].');
    text = ['{' pairs(1:end - 1) '}'];
elseif any(strcmp(name, {'tx', 'rx'})) || ~isvector(value)
    % A matrix where a list belongs stays a matrix, and is refused: which way it runs cannot be known.
    text = list(rows(value));
elseif any(strcmp(name, {'order', 'interference'})) || (strcmp(name, 'communication_cells') && ~isscalar(value))
    text = numbers(from_zero(value, where));
elseif isscalar(value) && ~any(strcmp(name, {'weights', 'groups', 'power_db', 'levels', 'priorities', 'surfaces'}))
    text = sprintf('%.17g', value);
else
    text = numbers(value);
end
end

function text = complex_array(value, is_flat)
% MATLAB runs down the columns and the service along the rows, so the axes are reversed.
shape = size(value);
if is_flat
    shape = numel(value);
end
ordered = permute(value, ndims(value):-1:1);
parts = [real(ordered(:)), imag(ordered(:))].';
bytes = typecast(parts(:).', 'uint8');
text = ['{"base64":"' char(matlab.net.base64encode(bytes)) '","dtype":"complex128","shape":' numbers(shape) '}'];
end

function value = from_zero(value, where)
if any(value(:) < 1 | value(:) ~= round(value(:)))
    error('rismask:invalidRequest', '%s: expected whole numbers that count from 1', where);
end
value = value - 1;
end

function fields = without(fields, names)
fields = rmfield(fields, intersect(fieldnames(fields), names));
end

function texts = rows(matrix)
texts = cellfun(@numbers, num2cell(matrix, 2), 'UniformOutput', false);
end

function text = numbers(values)
text = sprintf('%.17g,', values);
text = ['[' strrep(text(1:end - 1), 'NaN', 'null') ']'];
end

function text = list(texts)
text = ['[' strjoin(texts(:).', ',') ']'];
end
