# shellcheck shell=bash
# shellcheck disable=SC2154 # `built` and `scenario` come from ci/vm, and `pci_address` from `boot`.
# The conformance run on a PCI NIC, whose frames the host sends back. CONFORMANCE_CALLS sets its length.

# shellcheck disable=SC2034 # Read by ci/vm.
variants=(vmxnet3 e1000 e1000e virtio-net virtio-net-packed igb)

program=$built/dpdk-conformance

prepare() {
    [[ $1 != igb ]] || fetch_qemu_with igb
    # Emulation is slow enough without a debug build's loops.
    build --package safe-dpdk --features conformance --bin dpdk-conformance \
        --config profile.dev.package.safe-dpdk.opt-level=1
}

# In the guest. The run prints nothing until it ends, and the host gives up on a silent guest.
with_heartbeat() {
    TMPDIR=/run "$@" &
    local run=$! seconds=0
    while kill -0 "$run" 2>/dev/null; do
        sleep 1
        ((++seconds % 120)) || echo "running for $seconds s"
    done
    wait "$run"
}

conform() {
    # The limit is what the run fills when it uses DPDK's memory up.
    guest with_heartbeat "$program" -a "$pci_address" -m 64 --socket-limit 66 --send --looped --patience 120 "$@" ||
        die "$scenario: failed with $*"
}

run() {
    boot "${1/-packed/,packed=on}"
    ip link set wire mtu 9000 up
    "$program" --reflect wire &
    # shellcheck disable=SC2064 # The ids are known now.
    trap "kill $! $qemu_pid 2>/dev/null || true; wait" EXIT
    guest bind_nic_to_vfio || die "$scenario: could not bind the NIC to vfio-pci"
    teach with_heartbeat

    conform --cases --calls "${CONFORMANCE_CALLS:-2000}" --dwell 20 --seed "${SEED:-1}"
}
