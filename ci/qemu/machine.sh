# shellcheck shell=bash
# shellcheck disable=SC2154 # `root` and `target` come from lib.sh, and `scenario` from ci/vm.
# An emulated PC with an IOMMU, hugepages and one NIC, whose other end is the TAP `wire`.

vm=$target/vm

# Unpacks Debian's kernel, without installing it.
fetch_kernel() {
    [[ ! -d $vm/kernel ]] || return 0
    say "fetching a kernel for the guest"
    rm -rf "$vm/unpacked"
    mkdir -p "$vm/unpacked"
    debian_archive bookworm --variant=extract --include=linux-image-amd64 |
        untar "$vm/unpacked" --wildcards './boot/vmlinuz-*' '*/lib/modules/*'
    [[ -d $vm/unpacked/lib ]] || ln -s usr/lib "$vm/unpacked/lib"
    depmod --basedir "$vm/unpacked" "$(basename "$vm"/unpacked/lib/modules/*)"
    mv "$vm/unpacked" "$vm/kernel"
}

emulates() { [[ $(qemu-system-x86_64 -device help) == *"name \"$1\""* ]]; }

# fetch_qemu_with DEVICE: unpacks a newer QEMU, without installing it, if this machine's lacks the device.
fetch_qemu_with() {
    ! emulates "$1" && [[ ! -d $vm/qemu ]] || return 0
    say "fetching a QEMU that emulates $1"
    rm -rf "$vm/unpacked"
    mkdir -p "$vm/unpacked"
    debian_archive trixie --variant=extract --include=qemu-system-x86 | untar "$vm/unpacked" ./usr
    mv "$vm/unpacked" "$vm/qemu"
}

# Becomes the unpacked QEMU, with its own C library.
exec_newer_qemu() {
    local usr=$vm/qemu/usr libraries=$vm/qemu/usr/lib/x86_64-linux-gnu
    QEMU_MODULE_DIR=$libraries/qemu exec "$libraries/ld-linux-x86-64.so.2" --library-path "$libraries" \
        "$usr/bin/qemu-system-x86_64" -L "$usr/share/qemu" -L "$usr/share/seabios" "$@"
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
        --show-depends --all virtio_pci 9pnet_virtio 9p vfio_iommu_type1 vfio-pci vmxnet3 e1000 e1000e igb \
        virtio_net |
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

# teach FUNCTION...: defines functions of this shell in the guest.
teach() { guest eval "$(declare -f "$@")"; }

# load_modules MODULE...: the guest loads none on demand.
load_modules() { guest modprobe --config /dev/null --dirname "$vm/kernel" --all "$@"; }

# monitor WORD...: runs a command of QEMU's monitor that prints nothing when it works, such as `set_link nic off`.
monitor() {
    local answer
    answer=$(ask_qemu "{\"execute\": \"human-monitor-command\", \"arguments\": {\"command-line\": \"$*\"}}")
    [[ $answer == '{"return": ""}'* ]] || die "QEMU answered '$*' with $answer"
}

ask_qemu() {
    local line
    printf '%s\n' "$1" >&"$to_qemu"
    while IFS= read -r -t 60 -u "$from_qemu" line; do
        [[ $line == '{"return"'* || $line == '{"error"'* ]] || continue
        printf '%s\n' "$line"
        return
    done
    die "QEMU stopped answering; see $qemu_log"
}

# boot NIC[,OPTION...] [QEMU_ARGUMENT...]: the machine runs until this shell exits.
# The monitor knows the NIC as `nic`, and its PCI address is left in `pci_address`.
# With the option `removable` it sits in a slot from which `monitor device_del nic` can take it.
boot() {
    local model=${1%%,*} backend=tap,id=wire,ifname=wire,script=no,downscript=no
    local device=$model options=${1#"$model"} slot=() place=addr=0x10 qemu=(exec qemu-system-x86_64)
    pci_address=0000:00:10.0
    if [[ $model == virtio-net ]]; then
        # Two queues but no RSS, as most hypervisors offer it.
        device=virtio-net-pci,disable-legacy=on,iommu_platform=on,mq=on,vectors=6
        backend+=,queues=2
    fi
    if [[ $model == igb ]]; then
        # Its virtual functions take the slots that are 16 further on.
        place=addr=0x08 pci_address=0000:00:08.0
    fi
    if [[ $options == *,removable* ]]; then
        options=${options/,removable/} slot=(-device 'pcie-root-port,id=bay,chassis=1') place=bus=bay
        pci_address=0000:01:00.0
    fi
    emulates "${device%%,*}" || qemu=(exec_newer_qemu)

    local files=$vm/${scenario/:/-}
    console=$files.console qemu_log=$files.log
    rm -f "$files".{control,monitor}.{in,out}
    mkfifo "$files".{control,monitor}.{in,out}
    # Descriptor 3 holds the pipe open from the start, so that a QEMU that fails to start reads as its end.
    "${qemu[@]}" -machine q35 -accel tcg -cpu max -smp 2 -m 1536 \
        -nodefaults -display none -no-reboot -serial "file:$console" -serial "pipe:$files.control" \
        -qmp "pipe:$files.monitor" -device intel-iommu,intremap=on \
        -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
        "${slot[@]}" -netdev "$backend" -device "$device,id=nic,netdev=wire,$place,romfile=$options" \
        -kernel "$vm"/kernel/boot/vmlinuz-* -initrd "$vm/initrd.cpio" \
        -append 'console=ttyS0 quiet panic=-1 intel_iommu=on hugepages=256' "${@:2}" \
        &>"$qemu_log" 3>"$files.control.out" &
    qemu_pid=$!
    trap 'kill "$qemu_pid" 2>/dev/null || true; wait' EXIT
    exec {from_guest}<"$files.control.out" {to_guest}<>"$files.control.in"
    exec {from_qemu}<>"$files.monitor.out" {to_qemu}<>"$files.monitor.in"
    read_answer
    ask_qemu '{"execute": "qmp_capabilities"}' >/dev/null
    guest eval "nic=$pci_address"
}
