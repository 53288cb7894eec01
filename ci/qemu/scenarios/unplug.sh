# shellcheck shell=bash
# shellcheck disable=SC2119 # `start` takes the responder's flags, not ours.
# shellcheck disable=SC2154 # `log` and `pid` come from the guest, and `pci_address` from `boot`.
# ping-responder while its link goes down and up, and then while its NIC is pulled out.

# shellcheck source=ci/qemu/responder.sh
source ci/qemu/responder.sh

# shellcheck disable=SC2034 # Read by ci/vm.
variants=(virtio-net e1000e)

prepare() { build --package ping-responder; }

# These three run in the guest.
eventually() {
    local tries
    for ((tries = 0; tries < 300; tries++)); do
        "$@" && return
        sleep 0.2
    done
    return 1
}
has_said() { grep -qz "$1" "$log"; }
has_ended() { ! kill -0 "$pid" 2>/dev/null; }

says() { guest eventually has_said "$1" || fail "it does not say: $1"; }

run() {
    local status=0
    boot "$1,removable"
    address_wire
    teach eventually has_said has_ended
    guest bind_nic_to_vfio || fail "could not bind the NIC to vfio-pci"
    start
    answers 20 "$ipv4"

    monitor set_link nic off
    says 'the link is down'
    monitor set_link nic on
    says 'the link is down.*the link is up'
    ping -q -c 1 -i 0.2 -w 30 "$ipv4" >/dev/null || fail "no answer after the link came back"
    answers 20 "$ipv4"
    pass "followed the link down and up"

    monitor device_del nic
    says 'has vanished'
    guest eventually has_ended || fail "it goes on without its NIC"
    # shellcheck disable=SC2016 # For the guest to expand.
    guest eval 'wait $pid' || status=$?
    ((status == 1)) || fail "it ended with status $status"
    guest grep -qE 'mbufs leaked +0$' /run/responder.log || fail "mbufs were leaked"
    guest eventually test ! -e "/sys/bus/pci/devices/$pci_address" || fail "the kernel did not get the NIC back"
    pass "let go of the NIC when it was unplugged, with every mbuf home"
}
