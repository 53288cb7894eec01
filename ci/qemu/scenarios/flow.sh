# shellcheck shell=bash
# shellcheck disable=SC2154 # `built`, `scenario`, `log` and `pid` come from ci/vm and the guest.
# Flow rules, through the flow_filter example: on a TAP, whose rules the guest's kernel applies, and on a PCI NIC.

# shellcheck disable=SC2034 # Read by ci/vm.
variants=(tap igb)

prepare() {
    [[ $1 != igb ]] || fetch_qemu_with igb
    build --package safe-dpdk --example flow_filter
}

fail() {
    guest cat /run/responder.log >&2 || true
    die "$scenario: $*"
}

# address INTERFACE MAC: gives the interface a neighbour to send to.
address() {
    ip address replace 192.0.2.1/24 dev "$1" && ip link set "$1" up &&
        ip neighbour replace 192.0.2.2 lladdr "$2" dev "$1"
}

# send COUNT PORT...: each datagram is from another source port.
send() {
    local port count
    for port in "${@:2}"; do
        for ((count = 0; count < $1; count++)); do echo >"/dev/udp/192.0.2.2/$port"; done
    done
    sleep 2
}

remove_last_rule() {
    kill -HUP "$pid" || return
    until grep -q 'rules left' "$log"; do sleep 0.2; done
}

# total PORT QUEUES: how many the queues that match the pattern got.
total() { guest cat /run/responder.log | awk -v line="^port $1, queue $2:" '$0 ~ line { n += $5 } END { print n + 0 }'; }

# expect COUNT PORT QUEUES MEANING
expect() {
    local got
    got=$(total "$2" "$3")
    ((got == $1)) || fail "$got packets for port $2 on queue $3, and not $1"
    pass "$4"
}

start_on_tap() {
    guest start "$built/examples/flow_filter" -l 0 --no-pci --vdev=net_tap0,iface=dtap -- "$@" &&
        guest address dtap 02:00:00:00:00:02
}

run() { "run_on_$1"; }

run_on_tap() {
    boot e1000
    load_modules tun sch_multiq sch_ingress cls_flower act_gact act_skbedit act_mirred
    teach address send remove_last_rule

    start_on_tap 53=1 54=3 123=drop 124=drop || fail "the rules were refused"
    guest send 20 53 54 55 123 124
    guest remove_last_rule
    guest send 5 124
    guest stop || fail "it did not stop cleanly"
    expect 20 53 1 "steered to queue 1"
    expect 20 54 3 "steered to queue 3"
    expect 20 55 . "what matches no rule still arrives"
    expect 0 123 . "dropped"
    expect 5 124 . "a rule that is dropped stops applying"

    start_on_tap isolate 53=2 || fail "isolation was refused"
    guest send 20 53 55
    guest stop || fail "it did not stop cleanly"
    expect 20 53 2 "an isolated port gets what its rule asks for"
    expect 0 55 . "and nothing else"
}

start_on_igb() {
    guest start "$built/examples/flow_filter" -l 0 -- "$@" && address wire 52:54:00:12:34:56 && sleep 3
}

run_on_igb() {
    local queue
    boot igb
    guest bind_nic_to_vfio || fail "could not bind the NIC to vfio-pci"
    start_on_igb all=rss || fail "the rule was refused"
    send 90 53
    guest stop || fail "it did not stop cleanly"
    expect 90 53 '[1-3]' "RSS keeps to the queues of its action"
    for queue in 1 2 3; do
        (($(total 53 "$queue") > 0)) || fail "queue $queue got none of 90 flows"
    done
    pass "and spreads over them all"
}
