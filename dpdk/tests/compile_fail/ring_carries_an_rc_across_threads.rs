fn send(_: impl Send) {}

fn ring(consumer: dpdk::ring::Consumer<std::rc::Rc<u8>>) {
    send(consumer);
}

fn main() {}
