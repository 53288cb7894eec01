//! VMware's NIC.

use super::description::Driver;
use super::quirks::{Holds, Quirks};

pub const DRIVER: Driver = Driver {
    names: &["net_vmxnet3"],
    quirks: |_, _| {
        let mut quirks = Quirks::UNREAD;
        // Each queue has two rings.
        quirks.rings.rx_holds = Holds::new(2, 0);
        // Each send first frees what has gone out.
        quirks.rings.tx_holds = Holds::new(0, 64);
        // It writes each segment's length, unchecked, into a field of 14 bits.
        quirks.sending.most_tso_segment_len = quirks.sending.most_segment_len;
        quirks.sending.takes_shared = true;
        quirks
    },
    ..Driver::UNREAD
};
