# shellcheck shell=bash
# shellcheck disable=SC2154 # `root` and `target` come from lib.sh.
# A stranger's crate, outside the workspace: one dependency line and no build script. Sourcing this enters it.

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir -p "$scratch/downstream/src"
cd "$scratch/downstream" || exit
cp "$root/ci/downstream.rs" src/main.rs
# The workspace's versions and target folder, so that its compiled dependencies serve here too.
cp "$root/Cargo.lock" .
export CARGO_TARGET_DIR=$target CARGO_PROFILE_DEV_DEBUG=line-tables-only

# write_manifest FEATURES
write_manifest() {
    cat >Cargo.toml <<END
[package]
name = "downstream"
edition = "2024"

[dependencies]
safe-dpdk = { path = "$root/dpdk", features = [$1] }
END
}

# sees_ports COMMAND...
sees_ports() {
    local ports
    ports=$("$@" | sort | xargs) || die "the downstream program failed: $*"
    [[ $ports == 'net_null net_ring' ]] || die "the downstream program saw these ports: '$ports'"
}
