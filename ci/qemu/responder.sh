# shellcheck shell=bash
# shellcheck disable=SC2154 # `built` and `scenario` come from ci/vm.
# For scenarios that run ping-responder in the guest and ping it from outside.

responder=$built/ping-responder
ipv4=192.168.131.153
# shellcheck disable=SC2034 # Read by the scenarios.
ipv6=fd00:131::153

fail() {
    guest cat /run/responder.log >&2 || true
    die "$scenario: $*"
}

address_wire() {
    ip address add 192.168.131.1/24 dev wire
    ip address add fd00:131::1/64 dev wire nodad
    ip link set wire up
}

start() {
    guest start "$responder" -l 0-1 "$@" || fail "the responder did not start with: $*"
    ip neighbour flush dev wire
    # The link may come up some time after the port does.
    ping -q -c 1 -i 0.2 -w 30 "$ipv4" >/dev/null || fail "no answer after starting with: $*"
}

stop() { guest stop || fail "the responder stopped with status $?"; }

# answers COUNT PING_ARGUMENT...: with a deadline, ping waits for late replies but also sends more, so count by number.
answers() {
    local replies
    replies=$(ping -n -c "$1" -i 0.02 -w 60 "${@:2}" |
        sed -nE '/DUP|BAD|truncated/d; s/.* bytes from .*icmp_seq=([0-9]+) .*/\1/p' |
        awk -v count="$1" '$1 <= count { n++ } END { print n + 0 }') || true
    ((replies == $1)) || fail "$replies of $1 answered: ping ${*:2}"
    pass "$replies of $1 answered: ping ${*:2}"
}

check_reports() {
    local report word
    report=$(guest "$responder" --check) || true
    for word; do
        grep -qF -- "$word" <<<"$report" || fail "--check does not mention $word:"$'\n'"$report"
    done
    pass "--check reports $*"
}
