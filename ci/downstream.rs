//! Prints the driver of each port. `downstream.sh` builds it outside the workspace.

use dpdk::{Eal, Vdev};

fn main() -> dpdk::Result<()> {
    let eal = Eal::builder()
        .vdev(Vdev::null())
        .vdev(Vdev::loopback())
        .init()?;
    // A pool has a driver too.
    dpdk::Mempool::new(&eal, 1023)?;
    for port in eal.ports() {
        println!("{}", eal.port_info(port)?.driver_name());
    }
    Ok(())
}
