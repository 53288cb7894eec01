fn forge(_: impl dpdk::mbuf::FieldValue) {}

fn main() {
    forge(&1_u8);
}
