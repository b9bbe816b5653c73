function answer = rismask_optimize(varargin)
%RISMASK_OPTIMIZE The best mask for a channel or a scene.
%   ANSWER = RISMASK_OPTIMIZE(CASCADED) takes a complex channel, N-by-M or N-by-M-by-F: one row for each cell.
%   ANSWER = RISMASK_OPTIMIZE(..., NAME, VALUE) adds fields of the request, such as 'direct', 'tx_ris',
%   'ris_rx', 'coupling', 'scene', 'cells', 'goal', 'wiring', 'start' and 'max_changes'. A struct of such
%   fields does the same.
%   'url' and 'api_key' name the service, in place of RISMASK_URL and RISMASK_API_KEY.
%
%   ANSWER.mask.array is 1-by-N: the state of each cell, from 0. With a scene, ANSWER.mask.grid has it in the
%   surface's rows and columns. See also ANSWER.objective.power_db, ANSWER.optimal and ANSWER.gap_db.
%
%   Cells and columns count from 1. cells.fixed is K-by-2, with a cell and its state in each row.
[request, service] = read_arguments(varargin, {'cascaded'});
answer = call_service(service, '/v1/optimize', request);
if isfield(request, 'scene')
    shape = request.scene.ris.shape;
    answer.mask.grid = reshape(answer.mask.array, shape(2), shape(1)).';
end
end
