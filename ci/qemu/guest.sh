# shellcheck shell=bash
# Runs inside the guest: evaluates each line from the host, and ends each answer with its status.

# The NIC's PCI address, which the host sets.
nic=
log=/run/responder.log

bind_nic_to_vfio() {
    local device=/sys/bus/pci/devices/$nic
    [[ ! -e $device/driver ]] || echo "$nic" >"$device/driver/unbind"
    echo vfio-pci >"$device/driver_override" && echo "$nic" >/sys/bus/pci/drivers_probe
}

# start COMMAND...: returns once the responder is polling.
start() {
    : >"$log"
    "$@" &>"$log" </dev/null &
    pid=$!
    until grep -q 'Waiting for packets' "$log"; do
        kill -0 "$pid" 2>/dev/null || return
        sleep 0.2
    done
}

stop() { kill -TERM "$pid" && wait "$pid"; }

# Prints the percentage of one core that the responder uses over four seconds.
cpu_percent() {
    local before after
    read -ra before <"/proc/$pid/stat"
    sleep 4
    read -ra after <"/proc/$pid/stat"
    echo $(((after[13] + after[14] - before[13] - before[14]) * 100 / (4 * $(getconf CLK_TCK))))
}

echo '@status 0'
while read -r line; do
    eval "$line" </dev/null
    printf '@status %d\n' $?
done
