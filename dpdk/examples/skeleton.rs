//! Forwards between pairs of ports on every lcore, until Ctrl-C: `skeleton [EAL arguments]`.
use dpdk::app::{App, Feature};

fn main() -> dpdk::Result<()> {
    let (eal, _) = dpdk::Eal::from_args(std::env::args())?;
    let app = App::builder().prefer(Feature::Promiscuous).start(&eal)?;
    println!("{app}\nForwarding");
    let totals = app.run(|worker, from, burst| {
        worker.send_burst(worker.peer(from), burst);
        Ok(())
    })?;
    println!("{totals}");
    Ok(())
}
