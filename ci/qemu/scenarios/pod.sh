# shellcheck shell=bash
# ping-responder with what a pod has: the device plugin's variables, a cpuset, a hugepage limit, and one capability.

# shellcheck source=ci/qemu/responder.sh
source ci/qemu/responder.sh

group=/sys/fs/cgroup/pod

prepare() { build --package ping-responder; }

make_group() {
    mount -t cgroup2 cgroup2 /sys/fs/cgroup &&
        echo '+cpuset +hugetlb' >/sys/fs/cgroup/cgroup.subtree_control &&
        mkdir /sys/fs/cgroup/pod && echo 1 >/sys/fs/cgroup/pod/cpuset.cpus &&
        echo 0 >/sys/fs/cgroup/pod/hugetlb.1GB.max &&
        umount /dev/hugepages
}

# in_pod CAPABILITIES ADDRESSES COMMAND...: becomes the command, so it needs a process of its own.
in_pod() {
    echo "$BASHPID" >/sys/fs/cgroup/pod/cgroup.procs
    exec setpriv --no-new-privs "--bounding-set=-all$1" --inh-caps=-all \
        env "PCIDEVICE_EXAMPLE_COM_DPDK=$2" "PCIDEVICE_EXAMPLE_COM_DPDK_INFO={\"$2\":{}}" "${@:3}"
}

run_in_pod() { (in_pod "$@") 2>&1; }

limit() { guest eval "echo $(($1 << 20)) >$group/hugetlb.2MB.max"; }

# refuses CAPABILITIES ADDRESSES WORDS
refuses() {
    local said
    ! said=$(guest run_in_pod "$1" "$2" "$responder" --duration 1) || die "$scenario: it ran, and should say $3"
    [[ $said == *"$3"* ]] || die "$scenario: no '$3' in: $said"
    pass "refused, with '$3'"
}

# shellcheck disable=SC2154 # `pci_address` comes from boot.
run() {
    local taken
    boot virtio-net
    address_wire
    teach make_group in_pod run_in_pod
    guest make_group || die "$scenario: could not make a control group"
    limit 128
    refuses ,+ipc_lock "$pci_address" "$pci_address"
    guest bind_nic_to_vfio || fail "could not bind the NIC to vfio-pci"
    refuses ,+ipc_lock "$pci_address,0000:3b:02.1" 0000:3b:02.1
    refuses '' "$pci_address" IPC_LOCK
    limit 0
    refuses ,+ipc_lock "$pci_address" hugepages-2Mi

    limit 128
    guest start in_pod ,+ipc_lock "$pci_address" "$responder" || fail "the responder did not start"
    ping -q -c 1 -i 0.2 -w 30 "$ipv4" >/dev/null || fail "no answer"
    answers 50 "$ipv4"
    guest grep -q "Answering on port 0 ($pci_address)" /run/responder.log || fail "it is not on the pod's NIC"
    taken=$(guest cat "$group/hugetlb.2MB.current")
    ((taken == 128 << 20)) || fail "it took $taken bytes of hugepages, of a limit of 128 MiB"
    stop
    pass "ran on the pod's NIC, CPU and hugepages"
}
