function answer = rismask_calibration_fit(varargin)
%RISMASK_CALIBRATION_FIT A surface's channel and best mask, from measured masks.
%   ANSWER = RISMASK_CALIBRATION_FIT(MASKS, 'power_db', READINGS) takes P-by-N masks and P powers, or P-by-U for U users.
%   ANSWER = RISMASK_CALIBRATION_FIT(MASKS, 'csi', READINGS) takes complex readings, P-by-M.
%   NaN is a lost reading. It also takes 'scene', 'cells', 'tolerances', 'goal' and 'meter'.
%
%   ANSWER.best is as from RISMASK_OPTIMIZE. Use it only if ANSWER.fit.trusted. ANSWER.model can be
%   given to RISMASK_OPTIMIZE. ANSWER.scene has the fitted positions and coupling, for the next link.
[request, service] = read_arguments(varargin, {'masks'});
answer = call_service(service, '/v1/calibration/fit', request);
end
