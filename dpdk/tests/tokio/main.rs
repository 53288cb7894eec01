//! Awaited queues and sockets: between two wired ports, and with the kernel through a TAP.

mod floods;
mod kernel;
mod libraries;
mod loss;
mod network;
mod queues;
mod sockets;
mod spread;
mod wiring;

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use test_support::netns;
use tokio::runtime::Builder;

/// Runs a test on one thread, and fails it if it hangs.
fn run(test: impl Future<Output = ()>) {
    run_on(Builder::new_current_thread(), test);
}

fn run_on(mut runtime: Builder, test: impl Future<Output = ()>) {
    // A test that is still polled on time-out could finish then, though its wake-up was missed.
    runtime.enable_all().build().unwrap().block_on(async {
        tokio::select! {
            biased;
            () = tokio::time::sleep(netns::PATIENCE * 5) => panic!("the test hangs"),
            () = test => {}
        }
    });
}

async fn poll_once<F: Future>(mut future: Pin<&mut F>) -> Poll<F::Output> {
    poll_fn(|context| Poll::Ready(future.as_mut().poll(context))).await
}

/// Bytes that differ with `seed`, and have no period that a misplaced segment could hide in.
fn pattern(seed: u8, len: usize) -> Vec<u8> {
    let block =
        Vec::from_iter((0..4099_u32).map(|it| (it.wrapping_mul(2654435761) >> 24) as u8 ^ seed));
    let mut bytes = block.repeat(len / block.len() + 1);
    for (index, chunk) in bytes.chunks_mut(block.len()).enumerate() {
        chunk[0] = index as u8;
    }
    bytes.truncate(len);
    bytes
}
