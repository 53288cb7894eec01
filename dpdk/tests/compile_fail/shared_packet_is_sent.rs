fn send(burst: &mut dpdk::Burst, packet: dpdk::SharedMbuf) {
    let _ = burst.push(packet);
}

fn main() {}
