# shellcheck shell=bash
# ping-responder as on a real machine: checked, bound to vfio-pci, and pinged from outside.

# shellcheck source=ci/qemu/responder.sh
source ci/qemu/responder.sh

# shellcheck disable=SC2034 # Read by ci/vm.
variants=(vmxnet3 e1000 e1000e virtio-net)

prepare() { build --package ping-responder; }

# Emulation inflates the figure, so this only tells sleeping from spinning.
sleeps_when_idle() {
    local percent
    percent=$(guest cpu_percent)
    ((percent < 30)) || fail "uses $percent% of a core when idle"
    pass "uses $percent% of an emulated core when idle"
}

# Either outcome is right on a device with no RSS, but a bare errno or silence is not.
two_queues_without_rss() {
    if guest start "$responder" -l 0-1 -- --queues 2; then
        ip neighbour flush dev wire
        answers 200 "$ipv4"
        stop
    fi
    guest grep RSS /run/responder.log || fail "--queues 2 does not say that the device has no RSS"
    pass "--queues 2 names the lack of RSS"
}

run() {
    local nic=$1
    boot "$nic"
    address_wire

    check_reports 0000:00:10.0 "${nic/virtio-net/virtio}" vfio-pci
    guest bind_nic_to_vfio || fail "could not bind the NIC to vfio-pci"
    guest "$responder" --check >/dev/null || fail "--check fails on a machine that is ready"

    start
    answers 200 "$ipv4"
    sleeps_when_idle
    answers 5 -s 65507 -i 0.3 "$ipv4"
    stop
    pass "stopped cleanly"

    start -- --ip "$ipv4" --ip "$ipv6"
    pass "started a second time"
    answers 200 "$ipv6"
    answers 5 -s 20000 -i 0.3 "$ipv6"
    answers 200 -s 1472 "$ipv4"
    stop

    [[ $nic != virtio-net ]] || two_queues_without_rss
}
