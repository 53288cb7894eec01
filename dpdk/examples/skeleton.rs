//! Forwards between the first two ports: `skeleton [EAL arguments]`.
#![forbid(unsafe_code)]

use dpdk::{Burst, Eal, Mempool, PortConfig, PortId, QueueId};

fn main() -> Result<(), dpdk::Error> {
    env_logger::init(); // `RUST_LOG=dpdk=info` shows DPDK's log.
    let (eal, _) = Eal::from_args(std::env::args())?;
    let config = PortConfig::new(&Mempool::new(&eal, 8191)?);
    let open = |id| {
        let port = eal.open_port(PortId::new(id))?.configure(&config)?;
        match port.set_promiscuous(true) {
            Err(error) if error.is_unsupported() => eprintln!("going on without: {error}"),
            outcome => outcome?,
        }
        port.start()?.queue_pair(QueueId::FIRST)
    };
    let ((rx0, tx0), (rx1, tx1)) = (open(0)?, open(1)?);
    let mut paths = [(rx0, tx1), (rx1, tx0)];
    println!("Forwarding");

    let mut burst = Burst::<32>::new();
    loop {
        for (rx, tx) in &mut paths {
            if rx.receive(&mut burst) > 0 {
                let _ = tx.send(&mut burst);
                burst.clear(); // Frees what was not sent.
            }
        }
    }
}
