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
%   For several surfaces, scene.ris and 'wiring' are arrays of structs, or cell arrays. ANSWER.surfaces(k) then
%   has each one's mask. 'response', true adds ANSWER.response, the Nt-by-Nr channel under the mask. The goal
%   sum_rate adds ANSWER.precoder in that shape, and ANSWER.rates.
%
%   Cells and columns count from 1. cells.fixed is K-by-2, with a cell and its state in each row.
[request, service] = read_arguments(varargin, {'cascaded'});
answer = call_service(service, '/v1/optimize', request);
if ~isfield(request, 'scene')
    return
end
surfaces = request.scene.ris;
if isstruct(surfaces)
    surfaces = num2cell(surfaces);
end
if isscalar(surfaces)
    answer.mask.grid = grid_of(answer.mask, surfaces{1});
end
if isfield(answer, 'surfaces')
    for k = 1:numel(surfaces)
        answer.surfaces(k).mask.grid = grid_of(answer.surfaces(k).mask, surfaces{k});
    end
end
end

function states = grid_of(mask, surface)
states = reshape(mask.array, surface.shape(2), surface.shape(1)).';
end
