function [request, service, measure] = read_arguments(given, leading)
% Numeric arguments named by LEADING, then structs or name-value pairs, as one struct.
request = struct();
k = 1;
while k <= min(numel(given), numel(leading)) && (isnumeric(given{k}) || islogical(given{k}))
    request.(leading{k}) = given{k};
    k = k + 1;
end
while k <= numel(given)
    if isstruct(given{k}) && isscalar(given{k})
        for name = fieldnames(given{k}).'
            request.(name{1}) = given{k}.(name{1});
        end
        k = k + 1;
    elseif (ischar(given{k}) || isstring(given{k})) && isvarname(char(given{k})) && k < numel(given)
        request.(char(given{k})) = given{k + 1};
        k = k + 2;
    else
        error('rismask:invalidRequest', 'argument %d: expected a struct, or a name and its value', k);
    end
end
for name = {'cascaded', 'tx_ris', 'ris_rx', 'direct', 'coupling', 'surfaces'}
    if isfield(request, name{1})
        [request, array] = take(request, name{1}, []);
        request.channel.(name{1}) = array;
    end
end
[request, measure] = take(request, 'measure', []);
[request, service.api_key] = take(request, 'api_key', getenv('RISMASK_API_KEY'));
[request, service.url] = take(request, 'url', getenv('RISMASK_URL'));
if isempty(service.url)
    service.url = 'http://127.0.0.1:8000';
end
end

function [request, value] = take(request, name, value)
if isfield(request, name)
    value = request.(name);
    request = rmfield(request, name);
end
end
