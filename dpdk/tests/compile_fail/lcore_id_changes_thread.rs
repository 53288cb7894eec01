fn assert_send(_: impl Send) {}

fn unregister_elsewhere(thread: dpdk::lcore::RegisteredThread) {
    assert_send(thread);
}

fn main() {}
