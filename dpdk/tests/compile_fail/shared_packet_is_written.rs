fn write(mut packet: dpdk::SharedMbuf) {
    packet.data_mut()[0] = 1;
}

fn main() {}
