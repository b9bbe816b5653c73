function answer = rismask_plan(varargin)
%RISMASK_PLAN The masks to measure for RISMASK_LOCATE.
%   ANSWER = RISMASK_PLAN('scene', SCENE, 'probes', P) has them as ANSWER.masks, P-by-N.
%   'communication_cells' keeps cells for a link: a count, or a list of cells from 1. A list of one is {CELL}.
[request, service] = read_arguments(varargin, {});
answer = call_service(service, '/v1/isac/plan', request);
end
