function answer = rismask_tune(varargin)
%RISMASK_TUNE A mask found by measuring alone.
%   ANSWER = RISMASK_TUNE(NUM_CELLS, 'measure', MEASURE) calls MEASURE with each round's masks, P-by-N. It must
%   give their P powers in dB. ANSWER.best.array is the mask. It also takes 'budget', 'seed', 'scene' and 'cells'.
%
%   Without 'measure' it makes one step: give all 'masks' and 'power_db' so far, and measure ANSWER.masks next.
%   They are empty once the budget is spent.
[request, service, measure] = read_arguments(varargin, {'num_cells'});
if ~isfield(request, 'masks')
    request.masks = [];
    request.power_db = [];
end
answer = call_service(service, '/v1/calibration/tune', request);
while ~isempty(measure) && ~isempty(answer.masks)
    readings = measure(answer.masks);
    if ~isreal(readings) || numel(readings) ~= size(answer.masks, 1)
        error('rismask:invalidRequest', 'measure: expected %d real powers in dB', size(answer.masks, 1));
    end
    request.masks = [request.masks; answer.masks];
    request.power_db = [request.power_db(:); readings(:)];
    answer = call_service(service, '/v1/calibration/tune', request);
end
end
