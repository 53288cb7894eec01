use dpdk::{Burst, RxQueue};

fn poll_twice(mut queue: RxQueue) {
    std::thread::scope(|scope| {
        scope.spawn(|| queue.receive(&mut Burst::<8>::new()));
        scope.spawn(|| queue.receive(&mut Burst::<8>::new()));
    });
}

fn main() {}
