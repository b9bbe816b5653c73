function answer = call_service(service, route, request, warns)
% POST a request, or GET if it is []. It goes through curl: webwrite drops the cause of an error in MATLAB, and
% cannot send JSON in Octave.
folder = tempname();
[~, unique_name] = fileparts(folder);
make_private(folder);
files = fullfile(folder, {'request.json', 'answer.json', 'curl.txt'});
cleanup = onCleanup(@() remove(folder, files));
url = regexprep(char(service.url), '/+$', '');
% Settings go in a file, so that no shell reads them and no list of processes shows the key.
settings = [setting('url', [url route]), setting('output', files{2}), setting('write-out', '%{http_code}'), ...
    setting('retry', '3'), setting('max-time', '150'), setting('proto', '=http,https'), ...
    setting('stderr', '-'), sprintf('silent\nshow-error\ngloboff\n')];
if ~isempty(regexp(url, '://(127\.|localhost|\[::1\])', 'once'))
    settings = [settings, setting('noproxy', '*')];
end
if ~isempty(service.api_key)
    settings = [settings, setting('header', ['Authorization: Bearer ' char(service.api_key)])];
end
if isstruct(request)
    write(files{1}, encode_request(request));
    settings = [settings, setting('data-binary', ['@' files{1}]), setting('header', 'Content-Type: application/json'), ...
        setting('header', sprintf('Idempotency-Key: %s-%.0f', unique_name, now() * 86400e3))];
end
write(files{3}, settings);
if ispc()
    command = ['curl.exe -q -K "' files{3} '"'];
else
    % MATLAB's library path has a libcurl of its own, which the system's curl cannot use.
    command = ['env LD_LIBRARY_PATH= curl -q -K ' quoted(files{3})];
end
[failed, printed] = system(command);
printed = strtrim(printed);
if failed
    error('rismask:transport', 'no answer from %s: %s', url, strtrim(regexprep(printed, '000$', '')));
end
answer = read_answer(files{2}, str2double(printed(end - 2:end)), url);
if nargin < 4 || warns
    show_warnings(answer.warnings);
end
end

function make_private(folder)
% It will hold the key. On Windows the temporary folder is the user's own already.
if ispc()
    mkdir(folder);
elseif system(['mkdir -m 700 ' quoted(folder)])
    error('rismask:transport', 'cannot make the temporary folder %s', folder);
end
end

function word = quoted(text)
% MATLAB runs the user's own shell. sh and tcsh read this alike, and tcsh would expand a ! even in quotes.
word = ['''' strrep(strrep(text, '''', '''\'''''), '!', '''\!''') ''''];
end

function answer = read_answer(file, status, url)
try
    handle = fopen(file, 'r');
    bytes = fread(handle, Inf, '*uint8').';
    fclose(handle);
    answer = jsondecode(native2unicode(bytes, 'UTF-8'));
catch
    answer = [];
end
if status >= 300 && isfield(answer, 'detail')
    detail = answer.detail;
    if ~isempty(regexp(detail, '\w\[\d|(cell|column|receiver|transmitter|mask)s? \d|(order|interference|fixed|_cells):', 'once'))
        detail = [detail ' (the service counts from 0)'];
    end
    kinds = {'service', 'authentication', 'invalidRequest'};
    error(['rismask:' kinds{1 + (status == 401) + 2 * any(status == [400 413 422])}], '%s', detail);
elseif status >= 300 || ~isfield(answer, 'warnings')
    error('rismask:transport', '%s answered with status %d, and not as the service does', url, status);
end
answer = decode_answer(answer);
end

function line = setting(name, value)
if any(value == 10 | value == 13)
    error('rismask:invalidRequest', 'url and api_key cannot hold a line end');
end
line = [name ' = "' strrep(strrep(value, '\', '\\'), '"', '\"') '"' char(10)];
end

function write(file, text)
handle = fopen(file, 'w');
fwrite(handle, unicode2native(text, 'UTF-8'));
fclose(handle);
end

function remove(folder, files)
for k = 1:numel(files)
    if exist(files{k}, 'file')
        delete(files{k});
    end
end
rmdir(folder);
end
