#!/bin/sh
# A gateway with only a shell and curl: ask for a mask, and send it to an OpenSourceRIS.
#
#   examples/gateway.sh REQUEST.json [SERIAL_PORT]
#
# Without a port it prints the board's command. RISMASK_URL and RISMASK_API_KEY are honoured.
set -eu
request=${1:?usage: gateway.sh REQUEST.json [SERIAL_PORT]}
port=${2:-}

# The key goes in on standard input, so that it stays out of the process list.
if ! mask=$(printf 'Authorization: Bearer %s\n' "${RISMASK_API_KEY:-none}" |
    curl --silent --show-error --fail-with-body --max-time 10 --header @- \
        --header 'Content-Type: application/json' --header 'Accept: text/plain' \
        --data-binary "@$request" "${RISMASK_URL:-http://127.0.0.1:8000}/v1/optimize"); then
    printf '%s\n' "$mask" >&2
    exit 1
fi

if [ -z "$port" ]; then
    printf '!0x%s\n' "$mask"
    exit
fi
exec 3<>"$port"
stty 115200 cs8 -parenb -cstopb raw -echo <&3
# The first line feed ends any half-sent command, which would make the board drop this one.
printf '\n!0x%s\n' "$mask" >&3
# The board says nothing to a command that it does not accept.
case $(timeout 2 head -n 1 <&3) in
'#OK'*) echo "set $mask" ;;
*) echo "$port did not accept the mask" >&2 && exit 1 ;;
esac
