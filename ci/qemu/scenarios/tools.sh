# shellcheck shell=bash
# shellcheck disable=SC2154 # `built` comes from ci/vm.
# DPDK's secondary processes on a running responder: dpdk-dumpcap captures, and dpdk-proc-info reads.

# shellcheck source=ci/qemu/responder.sh
source ci/qemu/responder.sh

prepare() {
    install_packages dpdk tcpdump
    build --package ping-responder
}

# These three run in the guest.
begin_capture() {
    rm -f /run/capture.pcapng
    dpdk-dumpcap -w /run/capture.pcapng &>/run/dumpcap.log </dev/null &
    capturing=$!
    # It starts to count once the capture is on.
    until grep -q 'Packets captured' /run/dumpcap.log; do
        kill -0 "$capturing" 2>/dev/null || return
        sleep 0.2
    done
}
end_capture() { kill -INT "$capturing" && wait "$capturing"; }
captured() { tcpdump -nr - "$@" </run/capture.pcapng 2>/dev/null | wc -l; }

capture_pings() {
    local kind count
    guest begin_capture || fail "dpdk-dumpcap did not attach: $(guest cat /run/dumpcap.log)"
    answers 20 -s 333 "$ipv4"
    guest end_capture || fail "dpdk-dumpcap failed: $(guest cat /run/dumpcap.log)"
    for kind in icmp-echo icmp-echoreply; do
        count=$(guest captured "icmp[icmptype] = $kind and ip[2:2] = 361 and icmp[6:2] <= 20")
        ((count == 20)) || fail "dpdk-dumpcap has $count of 20 $kind"
    done
    pass "dpdk-dumpcap has each request and each reply"
}

read_statistics() {
    local report received
    report=$(guest dpdk-proc-info -- --stats 2>&1) || fail "dpdk-proc-info failed: $report"
    received=$(sed -nE 's/^ *RX-packets: *([0-9]+).*/\1/p' <<<"$report")
    ((${received:-0} >= $1)) || fail "dpdk-proc-info does not show $1 packets: $report"
    pass "dpdk-proc-info shows $received packets received"
}

run() {
    boot virtio-net
    address_wire
    teach begin_capture end_capture captured
    guest bind_nic_to_vfio || fail "could not bind the NIC to vfio-pci"

    start -- --dumpcap
    pass "started with --dumpcap"
    capture_pings
    read_statistics 20
    answers 20 "$ipv4"
    stop
    guest grep -qE 'mbufs leaked +0$' /run/responder.log || fail "mbufs were leaked"
    pass "stopped cleanly, with every mbuf home"
}
