//! A guide in chapters. Each is one task, with a program to paste and what it prints.
//!
//! No chapter but the eighth needs a network card or hugepages. To follow along, install DPDK and make
//! a crate:
//!
//! ```sh
//! sudo apt-get install libdpdk-dev librte-meta-allpmds libclang-dev pkg-config gcc
//! cargo new forwarder && cd forwarder
//! cargo add safe-dpdk
//! ```
//!
//! 1. [A first forwarder](c01_forwarder)
//! 2. [Testing it](c02_testing)
//! 3. [Packets and headers](c03_packets)
//! 4. [Several cores, RSS and NUMA](c04_cores)
//! 5. [Tables and state](c05_tables)
//! 6. [Being a router](c06_router)
//! 7. [Sockets](c07_sockets)
//! 8. [Moving to a real card](c08_real_card)
//! 9. [Watching it run](c09_watching)
//! 10. [Tuning](c10_tuning)
//! 11. [Reaching C](c11_reaching_c)

// The chapters link to modules of several features.
#![cfg_attr(
    not(all(feature = "tokio", feature = "testing", feature = "rcu")),
    allow(rustdoc::broken_intra_doc_links)
)]

#[doc = include_str!("01_forwarder.md")]
pub mod c01_forwarder {}
#[doc = include_str!("02_testing.md")]
pub mod c02_testing {}
#[doc = include_str!("03_packets.md")]
pub mod c03_packets {}
#[doc = include_str!("04_cores.md")]
pub mod c04_cores {}
#[doc = include_str!("05_tables.md")]
pub mod c05_tables {}
#[doc = include_str!("06_router.md")]
pub mod c06_router {}
#[doc = include_str!("07_sockets.md")]
pub mod c07_sockets {}
#[doc = include_str!("08_real_card.md")]
pub mod c08_real_card {}
#[doc = include_str!("09_watching.md")]
pub mod c09_watching {}
#[doc = include_str!("10_tuning.md")]
pub mod c10_tuning {}
#[doc = include_str!("11_reaching_c.md")]
pub mod c11_reaching_c {}
