fn read_after_free(packet: dpdk::Mbuf) -> u8 {
    let bytes = packet.data();
    drop(packet);
    bytes[0]
}

fn read_a_freed_segment(packet: &mut dpdk::Mbuf) -> u8 {
    let last = packet.segments().last().unwrap();
    packet.truncate(0);
    last[0]
}

fn main() {}
