function answer = rismask_tune(varargin)
%RISMASK_TUNE A mask found by measuring.
%   ANSWER = RISMASK_TUNE('scene', SCENE, 'budget', 128, 'measure', MEASURE) calls MEASURE with each round's masks,
%   P-by-N. It must give their P powers in dB, or P-by-M complex readings, and NaN for one that was lost.
%   ANSWER.best.array is the mask. ANSWER.fit, ANSWER.model and ANSWER.scene are as from RISMASK_CALIBRATION_FIT.
%   It also takes 'seed', 'cells', 'tolerances', 'start' and 'meter', as in struct('lag', 1, 'smoothing', 0.5).
%
%   With 'num_users', U, MEASURE gives P-by-U powers. 'goal' says how they are served, and ANSWER.users what each gets.
%
%   ANSWER = RISMASK_TUNE(NUM_CELLS, 'measure', MEASURE) needs no scene, but about 8 readings for each cell.
%
%   Without 'measure' it makes one step: give all 'masks' and 'power_db' so far, and the last ANSWER.state as
%   'state', and measure ANSWER.masks next. They are empty once the budget is spent.
[request, service, measure] = read_arguments(varargin, {'num_cells'});
if ~isfield(request, 'masks')
    request.masks = [];
end
answer = call_service(service, '/v1/calibration/tune', request);
while ~isempty(measure) && ~isempty(answer.masks)
    count = size(answer.masks, 1);
    request = with_readings(request, measure(answer.masks), count);
    request.masks = [request.masks; answer.masks];
    if isfield(answer, 'state')
        request.state = answer.state;
    end
    answer = call_service(service, '/v1/calibration/tune', request);
end
end

function request = with_readings(request, readings, count)
% The first round says which kind they are.
name = 'power_db';
if isfield(request, 'csi') || (~isreal(readings) && isempty(request.masks))
    name = 'csi';
end
if numel(readings) == count
    readings = readings(:);
end
users = 1;
if isfield(request, 'num_users') && ~isempty(request.num_users)
    users = request.num_users;
end
if size(readings, 1) ~= count || (strcmp(name, 'power_db') && ~(isreal(readings) && size(readings, 2) == users))
    error('rismask:invalidRequest', 'measure: expected %d real powers in dB for each user, or as many rows of CSI', count);
end
if ~isfield(request, name)
    request.(name) = [];
end
request.(name) = [reshape(request.(name), [], size(readings, 2)); readings];
end
