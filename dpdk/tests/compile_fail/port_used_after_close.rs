fn stale(port: dpdk::Port<dpdk::port::Configured>) {
    let _ = port.close();
    let _ = port.mac();
}

fn main() {}
