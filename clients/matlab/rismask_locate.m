function [result, job] = rismask_locate(varargin)
%RISMASK_LOCATE Where the targets are. It submits a job and waits for it.
%   RESULT = RISMASK_LOCATE('scene', SCENE, 'region', REGION, SOURCE, VALUE) takes one of three sources:
%     'measurements'  a struct with masks (P-by-N), csi (P-by-M) and, if it was measured, background
%     'simulation'    a struct with target or targets, and snr_db
%     'measure'       a function that gives the CSI of P-by-N masks, or a struct with csi and background
%   It also takes 'tolerances', 'max_targets' and the fields of RISMASK_PLAN. CSI has a column for each pair of
%   antennas: that of transmitter I and receiver J is (I - 1) * Nr + J.
%
%   RESULT has detected, position (1-by-3), std_m, ambiguous and targets. Each target also has
%   covariance_m2 (3-by-3), and in a simulation its own error_m.
[request, service, measure] = read_arguments(varargin, {});
if ~isempty(measure)
    request.live = struct();
end
jobs = '/v1/localization/jobs';
job = call_service(service, jobs, request, false);
route = [jobs '/' job.id];
while ~any(strcmp(job.status, {'succeeded', 'failed', 'cancelled'}))
    if strcmp(job.status, 'waiting')
        if isempty(measure)
            error('rismask:invalidRequest', 'measure: job %s is live, and needs this function', job.id);
        end
        reading = measure(job.next_masks);
        if ~isstruct(reading)
            reading = struct('csi', reading);
        end
        reading.round = job.round;
        call_service(service, [route '/measurements'], reading, false);
    end
    job = call_service(service, [route '?wait_s=25'], [], false);
end
if ~strcmp(job.status, 'succeeded')
    error('rismask:jobFailed', 'job %s %s. %s', job.id, job.status, char(job.error));
end
result = job.result;
result.warnings = job.warnings;
show_warnings(job.warnings);
end
