function answer = rismask_follow(varargin)
%RISMASK_FOLLOW The next masks that keep a beam on a moving receiver.
%   ANSWER = RISMASK_FOLLOW('scene', SCENE) gives the first. SCENE.rx is where the receiver starts, if that is known.
%   ANSWER = RISMASK_FOLLOW('scene', SCENE, 'state', ANSWER.state, 'power_db', READINGS) gives the next. READINGS has
%   one power in dB for each row of the last ANSWER.masks, and NaN for one that was lost.
%   It also takes 'count', 'interval_s', 'speed_m_s', 'max_changes', 'cells', 'wiring', 'meter' and 'seed'.
%
%   ANSWER.masks is count-by-N. ANSWER.direction is a unit vector, or empty while the beam is on no path.
%   ANSWER.locked says whether the readings confirm that path. With 'wiring', ANSWER.frames has each mask's hex.
[request, service] = read_arguments(varargin, {});
answer = call_service(service, '/v1/follow', request);
end
