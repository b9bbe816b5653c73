function [power_db, objectives] = rismask_evaluate(varargin)
%RISMASK_EVALUATE The power of given masks.
%   POWER_DB = RISMASK_EVALUATE(MASKS, CASCADED) is P-by-1, for MASKS as P-by-N states from 0. It is -Inf
%   where there is no power. The channel may be given in any way that RISMASK_OPTIMIZE takes.
%   [POWER_DB, OBJECTIVES] = RISMASK_EVALUATE(..., 'goal', GOAL) also has each mask's value under that goal.
[request, service] = read_arguments(varargin, {'masks', 'cascaded'});
answer = call_service(service, '/v1/evaluate', request);
objectives = answer.objectives;
power_db = 20 * log10([objectives.norm].');
end
