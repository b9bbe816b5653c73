function show_warnings(sentences)
for k = 1:numel(sentences)
    warning('rismask:service', '%s', sentences{k});
end
end
