# shellcheck shell=bash
# Shared by the scripts in this folder. Sourcing it sets strict mode, `root` and `target`, and enters the checkout.

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034 # Read by the scripts that source this file.
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
[[ -z ${CARGO_TARGET_DIR:-} ]] || export CARGO_TARGET_DIR=$target
cd "$root"

# Debian keeps ip, ethtool and modprobe off an ordinary user's PATH.
PATH=$PATH:/usr/sbin:/sbin

say() { printf '== %s\n' "$*" >&2; }

die() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
    exit 1
}

# Prints the comment at the top of the calling script, and exits with the given status.
usage() {
    sed -n '2,/^[^#]/s/^# \?//p' "$root/ci/${0##*/}" >&$(($1 ? 2 : 1))
    exit "$1"
}

have() { command -v "$1" >/dev/null; }

need_rust() {
    have cargo || die "cargo is not on PATH: install Rust with rustup, and run this without sudo"
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    else
        have sudo || die "this needs root, and there is no sudo: $*"
        sudo "$@"
    fi
}

# install_packages PACKAGE...: installs those that are missing, and says which.
install_packages() {
    if ! have apt-get; then
        say "not Debian or Ubuntu, so install this system's equivalents of: $*"
        return
    fi
    local package missing=()
    for package; do
        dpkg-query --show --showformat '${db:Status-Status}\n' "$package" 2>/dev/null |
            grep -x installed >/dev/null || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "installing ${missing[*]}"
    # One unreachable third-party source must not stop an install that does not use it.
    as_root apt-get update -qq || say "some package lists could not be updated"
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null ||
        die "could not install ${missing[*]}"
}

# install_groups GROUP...: the same, for groups of ci/packages.
install_groups() {
    local group line packages=()
    for group; do
        read -ra line <<<"$(sed -n "s/^$group://p" "$root/ci/packages")"
        ((${#line[@]})) || die "ci/packages has no group $group"
        packages+=("${line[@]}")
    done
    install_packages "${packages[@]}"
}

# debian_archive SUITE OPTION...: writes a tar of a Debian system, fetched with this machine's mirror and apt settings.
# SECURITY_UPDATES=1 takes those too.
debian_archive() {
    install_packages mmdebstrap debian-archive-keyring
    local mirror settings
    # shellcheck disable=SC2016 # The format is apt's, not the shell's.
    mapfile -t mirror < <(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    if [[ -v SECURITY_UPDATES ]] && ((${#mirror[@]})); then
        local security
        # shellcheck disable=SC2016
        security=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian-Security' | sed -n 1p)
        mirror+=("deb ${security:-${mirror[0]%/}-security} $1-security main")
    fi
    mapfile -t settings < <(apt-config dump |
        sed -nE 's/^Acquire::(Check-Date|Check-Valid-Until|https?::Proxy)/--aptopt=&/p')
    as_root mmdebstrap --quiet "${settings[@]}" "${@:2}" "$1" - "${mirror[@]}" ||
        die "could not fetch Debian suite '$1'"
}

# untar FOLDER ARGUMENT...: reads to the very end of its input, or the writer may find the pipe closed.
untar() { tar -x --ignore-zeros -C "$@"; }

# Every feature of the library but `static`, which changes only how it is linked, joined by commas.
library_features() {
    sed -n '/^\[features\]/,/^\[dep/s|^\([a-z-]*\) = .*|safe-dpdk/\1|p' "$root/dpdk/Cargo.toml" | grep -v /static | paste -sd,
}

# Bindings differ with DPDK, libclang and libc, so the snapshot is tied to one system.
is_snapshot_platform() {
    [[ $(uname -m) == x86_64 ]] && grep -qx VERSION_CODENAME=bookworm /etc/os-release
}
