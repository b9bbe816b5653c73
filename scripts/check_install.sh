#!/usr/bin/env bash
# Installs both distributions as users do, from wheels and from a git URL, and runs them outside the checkout.
# The git URL gives what is committed. Usage: check_install.sh [PYTHON]
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$work"' EXIT
cd "$work"
cp -R "$project/examples" .
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1 RISMASK_DATA_DIR=$work/data
for name in service client; do "${1:-python3}" -m venv "$name"; done

try() {
    service/bin/python examples/in_process.py
    service/bin/rismask serve --port 0 >address 2>service.log &
    for _ in $(seq 120); do grep -q http address && break || sleep 0.5; done
    RISMASK_URL=$(grep -o 'http://[0-9.:]*' address | head -n 1) && export RISMASK_URL
    client/bin/risctl optimize examples/room.json | grep 'proved optimal'
    client/bin/python examples/live_gateway.py | grep position
    client/bin/risctl surfaces add hall --scene examples/room.json --interval-s 1 | grep health
    echo '{"rssi": -60}' | client/bin/risctl feed hall --from jsonl -
    printf 'hex,dbm\n0x01,-3\n' | curl -fsS --data-binary @- -H 'Content-Type: application/octet-stream' \
        "$RISMASK_URL/v1/console/log" | grep read_as
    for page in / /docs /assets/main.js /assets/swagger-ui-bundle.js; do curl -fsS -o /dev/null "$RISMASK_URL$page"; done
    kill %% && wait
}

echo "== from wheels, with the newest dependencies"
service/bin/pip wheel --no-deps --wheel-dir wheels "$project" "$project/clients/python"
service/bin/pip install wheels/rismask-*.whl
client/bin/pip install wheels/rismask_client-*.whl
try

echo "== from a git URL, with the pinned dependencies"
service/bin/pip uninstall --yes rismask
client/bin/pip uninstall --yes rismask-client
service/bin/pip install --constraint "$project/constraints.txt" "git+file://$project"
client/bin/pip install --constraint "$project/constraints.txt" "git+file://$project#subdirectory=clients/python"
try
echo "Both work on $(service/bin/python --version)."
