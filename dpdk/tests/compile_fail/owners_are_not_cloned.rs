fn copy(packet: dpdk::Mbuf, rx: dpdk::RxQueue, tx: dpdk::TxQueue, port: dpdk::Port) {
    let _ = (packet.clone(), rx.clone(), tx.clone(), port.clone());
}

fn main() {}
