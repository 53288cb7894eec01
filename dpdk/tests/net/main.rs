//! `dpdk::net`, with frames and times that the tests make up, and its examples among Linux hosts.

mod any_frame;
mod errors;
mod linux;
mod neighbors;
mod rig;
mod routing;
mod sending;
