use dpdk::ring::Producer;

fn shorten<'short>(producer: Producer<&'static str>, _: &'short str) -> Producer<&'short str> {
    producer
}

fn main() {}
