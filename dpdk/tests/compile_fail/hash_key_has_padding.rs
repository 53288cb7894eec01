struct Padded(u8, u32);

impl dpdk::hash::Key for Padded {
    type Bytes = (u8, u32);

    fn to_bytes(&self) -> (u8, u32) {
        (self.0, self.1)
    }
}

fn main() {}
