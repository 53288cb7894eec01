# shellcheck shell=bash
# shellcheck disable=SC2154 # `profile` and `scenario` come from ci/vm, and `vm` from machine.sh.
# dpdk/tests/nic.rs: the port controls that no virtual device has, on two igb NICs with a cable between them.

program=$vm/nic-test

prepare() {
    fetch_qemu_with igb
    local path
    path=$(build --package safe-dpdk --test nic --message-format json-render-diagnostics |
        sed -n 's|.*"executable":"\([^"]*/nic-[^"]*\)".*|\1|p')
    ln -sf "$path" "$program"
}

run() {
    local address
    # The machine's usual NIC stays with the kernel.
    boot igb -netdev hubport,id=near,hubid=0 -device igb,netdev=near,addr=0x02,romfile= \
        -netdev hubport,id=far,hubid=0 -device igb,netdev=far,addr=0x05,romfile=
    for address in 0000:00:02.0 0000:00:05.0; do
        guest eval "nic=$address bind_nic_to_vfio" || die "$scenario: could not bind $address to vfio-pci"
    done
    guest "$program" --ignored --test-threads 1 || die "$scenario: a test failed"
}
