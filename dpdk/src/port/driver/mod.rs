//! The drivers that depart from ethdev's contract, or are known to need more or less care than
//! [`Quirks::UNREAD`]. No other code names one.

mod af_packet;
mod af_xdp;
mod args;
pub(super) mod bond;
mod broadcom;
mod cloud;
mod description;
mod failsafe;
mod intel;
mod mellanox;
pub(super) mod memif;
mod netvsc;
mod null;
mod part;
mod pcap;
pub(super) mod quirks;
mod ring;
mod socket_file;
mod table;
mod tap;
mod vdev;
pub(super) mod vhost;
pub(super) mod virtio;
mod vmxnet3;

pub(super) use description::ArgNeeds;
pub(super) use part::{Part, PortList};
pub(super) use quirks::Quirks;
pub use vdev::Vdev;
