# shellcheck shell=bash
# shellcheck disable=SC2154 # `root` and `target` come from lib.sh.
# An emulated PC with an IOMMU, hugepages and one NIC, whose other end is the TAP `wire`.

vm=$target/vm

# Unpacks Debian's kernel, without installing it.
fetch_kernel() {
    [[ ! -d $vm/kernel ]] || return 0
    say "fetching a kernel for the guest"
    rm -rf "$vm/unpacked"
    mkdir -p "$vm/unpacked"
    debian_archive bookworm --variant=extract --include=linux-image-amd64 |
        tar -x -C "$vm/unpacked" --wildcards './boot/vmlinuz-*' '*/lib/modules/*'
    [[ -d $vm/unpacked/lib ]] || ln -s usr/lib "$vm/unpacked/lib"
    depmod --basedir "$vm/unpacked" "$(basename "$vm"/unpacked/lib/modules/*)"
    mv "$vm/unpacked" "$vm/kernel"
}

make_initrd() {
    local tree=$vm/initrd module count=10
    rm -rf "$tree"
    mkdir -p "$tree"/{bin,host,modules}
    cp "$(command -v busybox)" "$tree/bin/"
    install -m 755 "$root/ci/qemu/init" "$tree/init"
    echo "$root/ci/qemu/guest.sh" >"$tree/script"
    # The kernel's own NIC drivers are there too, so that each NIC starts as on a real machine.
    modprobe --config /dev/null --dirname "$vm/kernel" --set-version "$(basename "$vm"/kernel/lib/modules/*)" \
        --show-depends --all virtio_pci 9pnet_virtio 9p vfio_iommu_type1 vfio-pci vmxnet3 e1000 virtio_net |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
        while read -r module; do
            cp "$module" "$tree/modules/$((count++))-${module##*/}"
        done
    (cd "$tree" && find . | cpio --quiet --create --format newc --owner 0:0) >"$vm/initrd.cpio"
}

# Prints the guest's answer, and returns its status.
read_answer() {
    local line
    while IFS= read -r -t 180 -u "$from_guest" line; do
        if [[ $line =~ ^(.*)@status\ ([0-9]+)$ ]]; then
            printf '%s' "${BASH_REMATCH[1]}"
            return "${BASH_REMATCH[2]}"
        fi
        printf '%s\n' "$line"
    done
    die "the guest stopped answering; see $console and $qemu_log"
}

# guest WORD...: runs a command, or a function of guest.sh, in the guest.
guest() {
    printf '%s\n' "${*@Q}" >&"$to_guest"
    read_answer
}

# boot NIC: the machine runs until this shell exits.
boot() {
    local device=$1 backend=tap,id=wire,ifname=wire,script=no,downscript=no
    if [[ $1 == virtio-net ]]; then
        # Two queues but no RSS, as most hypervisors offer it.
        device=virtio-net-pci,disable-legacy=on,iommu_platform=on,mq=on,vectors=6
        backend+=,queues=2
    fi
    console=$vm/$1.console qemu_log=$vm/$1.log
    local control=$vm/$1.control
    rm -f "$control".{in,out}
    mkfifo "$control".{in,out}
    # Descriptor 3 holds the pipe open from the start, so that a QEMU that fails to start reads as its end.
    qemu-system-x86_64 -machine q35 -accel tcg -cpu max -smp 2 -m 1536 \
        -nodefaults -display none -no-reboot -serial "file:$console" -serial "pipe:$control" \
        -device intel-iommu,intremap=on \
        -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
        -netdev "$backend" -device "$device,netdev=wire,addr=0x10,romfile=" \
        -kernel "$vm"/kernel/boot/vmlinuz-* -initrd "$vm/initrd.cpio" \
        -append 'console=ttyS0 quiet panic=-1 intel_iommu=on hugepages=256' &>"$qemu_log" 3>"$control.out" &
    qemu_pid=$!
    trap 'kill "$qemu_pid" 2>/dev/null || true; wait' EXIT
    exec {from_guest}<"$control.out" {to_guest}<>"$control.in"
    read_answer
}
