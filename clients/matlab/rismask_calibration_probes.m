function masks = rismask_calibration_probes(varargin)
%RISMASK_CALIBRATION_PROBES The masks to measure for RISMASK_CALIBRATION_FIT.
%   MASKS = RISMASK_CALIBRATION_PROBES(NUM_CELLS, 'mode', MODE) is P-by-N, of levels from 0. MODE is 'power' or 'csi'.
%   It also takes 'count', 'seed', 'cells', and for a second round 'around', the channel of the first fit.
[request, service] = read_arguments(varargin, {'num_cells'});
answer = call_service(service, '/v1/calibration/probes', request);
masks = answer.masks;
end
