use dpdk::{Burst, Mbuf, TxQueue};

fn free_after_send(queue: &mut TxQueue, burst: &mut Burst, packet: Mbuf) {
    let _ = burst.push(packet);
    let _ = queue.send(burst);
    drop(packet);
}

fn read_after_send(queue: &mut TxQueue, burst: &mut Burst) -> u8 {
    let bytes = burst[0].data();
    let _ = queue.send(burst);
    bytes[0]
}

fn main() {}
