# shellcheck shell=bash
# shellcheck disable=SC2119 # `start` takes the responder's flags, not ours.
# ping-responder on a network whose MTU is 1460, as on GCP.

# shellcheck source=ci/qemu/responder.sh
source ci/qemu/responder.sh

prepare() { build --package ping-responder; }

run() {
    local said
    boot virtio-net,host_mtu=1460
    ip link set wire mtu 1460
    address_wire
    guest bind_nic_to_vfio || fail "could not bind the NIC to vfio-pci"

    start
    answers 20 -s 1432 -M "do" "$ipv4"
    # A reply in fragments of 1500 bytes would not fit the wire.
    answers 5 -s 4000 -i 0.3 "$ipv4"
    stop

    ! said=$(guest "$responder" -l 0-1 -- --mtu 1500 --duration 1 2>&1) || die "$scenario: it took --mtu 1500"
    [[ $said == *1500*1460* ]] || die "$scenario: the refusal does not give both MTUs: $said"
    pass "refused --mtu 1500, and named the device's"
}
