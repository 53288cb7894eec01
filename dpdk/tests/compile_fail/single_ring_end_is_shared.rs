use dpdk::ring::{Consumer, Producer, Single};

fn copy(producer: Producer<u32, Single>, consumer: Consumer<u32, Single>) {
    let _ = (producer.clone(), consumer.clone());
}

fn share(producer: &Producer<u32, Single>) {
    let _ = producer.enqueue(1);
}

fn main() {}
