#!/usr/bin/env bash
# Builds the image with no container engine and no registry, runs it on a read-only root, and checks the
# compose file. Needs root, and Debian's buildah, debootstrap, docker-compose and curl.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
chmod 755 "$work"
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker
buildah() { command buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs "$@"; }
server=
stop() { [ -z "$server" ] || kill "$server" 2>/dev/null || true; server=; wait; }
trap 'stop; rm -rf --one-file-system "$work"' EXIT

echo "== the compose file"
touch "$work/empty"
RISMASK_API_KEYS=a:b POSTGRES_PASSWORD=c docker-compose --env-file "$work/empty" config --quiet
if env -u RISMASK_API_KEYS -u POSTGRES_PASSWORD docker-compose --env-file "$work/empty" config --quiet 2>/dev/null; then
    echo "it starts without secrets" >&2 && exit 1
fi

echo "== a base image from debootstrap"
debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$work/base" \
    ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$work/debootstrap.log" || { tail "$work/debootstrap.log" && exit 1; }
# pip in the build then trusts what this machine trusts, which matters behind a proxy.
cp /etc/ssl/certs/ca-certificates.crt "$work/base/etc/ssl/certs/"
printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$work/base/etc/pip.conf"
base=$(buildah from scratch)
buildah add --quiet "$base" "$work/base" /
buildah config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$base"
buildah commit --quiet --rm "$base" base >/dev/null

echo "== the image"
buildah build --quiet --pull-never --build-arg BASE_IMAGE=localhost/base --tag rismask . >"$work/build.log"
root=$(buildah mount "$(buildah from --pull-never localhost/rismask)")
user=$(buildah inspect --type image --format '{{.Docker.Config.User}}' localhost/rismask)
[ "${user%:*}" -gt 0 ]
install -d -o "${user%:*}" "$work/data"

# As `docker run --read-only --volume data:/data` would, with the image's user.
# Each step replaces the one before, so the id of a subshell that runs this is the command's own.
become() {
    exec unshare --mount sh -ec '
        root=$1 data=$2 user=$3 && shift 3
        mount --bind "$root" "$root" && mount -o remount,bind,ro "$root"
        mount --bind "$data" "$root/data" && mount -t proc proc "$root/proc"
        mount -t tmpfs tmpfs "$root/dev"
        for device in null urandom; do touch "$root/dev/$device" && mount --bind "/dev/$device" "$root/dev/$device"; done
        exec chroot --userspec "$user" "$root" env -i PATH=/opt/rismask/bin:/usr/bin:/bin RISMASK_DATA_DIR=/data "$@"
    ' - "$root" "$work/data" "$user" "$@"
}
inside() { (become "$@"); }
call() { curl -fsS -H 'Authorization: Bearer key' -H 'Content-Type: application/json' "http://127.0.0.1:18000$1" "${@:2}"; }

try() {
    become RISMASK_API_KEYS=check:key PYTHONUNBUFFERED=1 "$@" \
        /opt/rismask/bin/entrypoint serve --port 18000 >"$work/serve.log" 2>&1 &
    server=$!
    call /readyz --retry 240 --retry-delay 1 --retry-all-errors >/dev/null 2>&1 || { cat "$work/serve.log" && exit 1; }
    inside HEALTHCHECK_PORT=18000 /opt/rismask/bin/healthcheck
    call /v1/optimize -d @examples/room.json | grep -o '"optimal":true'
    job=$(call /v1/localization/jobs -d @examples/locate.json | sed -E 's/.*"id":"([0-9a-f]+)".*/\1/')
    call "/v1/localization/jobs/$job?wait_s=60" | grep -o '"status":"succeeded"'
    call /v1/surfaces | grep -o '"surfaces":\[\]'
    printf 'hex,dbm\n0x01,-3\n' | curl -fsS -H 'Authorization: Bearer key' -H 'Content-Type: application/octet-stream' \
        --data-binary @- http://127.0.0.1:18000/v1/console/log | grep -o '"read_as"'
    stop
}

if inside touch /tmp/file 2>/dev/null; then echo "the root is writable" >&2 && exit 1; fi
echo "== on a read-only root, with the kernels of the build"
try
if grep 'the kernels are compiled' "$work/serve.log"; then echo "kernels were compiled again" >&2 && exit 1; fi
echo "== as on another processor"
try NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=
grep -q 'the kernels are compiled' "$work/serve.log"
echo "The image works."
