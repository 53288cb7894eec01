fn lengthen(packet: &mut dpdk::Mbuf) {
    (*packet.as_ptr().cast::<dpdk::sys::dpdk_rs_mbuf>()).data_len = u16::MAX;
}

fn ask_for_offloads(packet: &mut dpdk::Mbuf) {
    (*packet.as_ptr().cast::<dpdk::sys::dpdk_rs_mbuf>()).ol_flags = u64::MAX;
}

fn main() {}
