#!/bin/sh
# Install the Debian packages that the tests need, or say how.
set -eu

packages="build-essential cmake git libiio0 libiio-utils libzmq3-dev libmsgpack-dev
octave octave-dev gcc-arm-linux-gnueabihf libc6-dev-armhf-cross qemu-user
gcc-aarch64-linux-gnu libc6-dev-arm64-cross chromium fonts-dejavu-core"

if ! command -v dpkg-query >/dev/null; then
    echo "The tests need this system's equivalents of Debian's:" $packages >&2
    exit 0
fi

missing=""
for package in $packages; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ]; then
    echo "The tests need more packages. Run: sudo apt-get install$missing" >&2
    exit 1
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing >/dev/null
