use dpdk::port::{Configured, Started, Unconfigured};
use dpdk::{Port, PortConfig, QueueId};

fn start_without_queues(port: Port<Unconfigured>) {
    let _ = port.start();
}

fn poll_before_start(mut port: Port<Configured>) {
    let _ = port.rx_queue(QueueId::FIRST);
}

fn reconfigure_while_started(port: Port<Started>, config: &PortConfig) {
    let _ = port.configure(config);
}

fn close_while_started(port: Port<Started>) {
    let _ = port.close();
}

fn main() {}
