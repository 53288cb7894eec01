//! The back end of a virtio NIC, over a Unix socket.

use std::path::Path;

use super::description::Driver;
use super::quirks::{Quirks, Wake};
use super::socket_file;
use super::vdev::Vdev;

pub(super) const DRIVER: Driver = Driver {
    names: &["net_vhost", "eth_vhost"],
    quirks: |_, _| {
        let mut quirks = Quirks::SOFTWARE;
        quirks.life.reserve_per_queue = 128 << 10;
        // The descriptor stays readable for good after the first packet.
        quirks.receiving.wake = Wake::OnEdge;
        quirks.sending.least_len = 1;
        quirks.sending.takes_shared = true;
        quirks.sending.reads_any_memory = true;
        quirks
    },
    before_probe: |args| {
        let is_server = matches!(args.number("client"), None | Some(0));
        let listened_on = args.last("iface").filter(|_| is_server);
        listened_on.map_or(Ok(()), socket_file::require_free)
    },
    interface_key: None,
    ..Driver::UNREAD
};

/// A vhost-user port: the host's end of a virtual machine's NIC, or of a [`VirtioUser`](crate::port::VirtioUser).
///
/// Its socket appears when the port is configured. Configuring it again drops the peer.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// let socket = std::env::temp_dir().join("guest.sock");
/// let port = eal.attach(&dpdk::port::Vhost::server(socket).queues(2).into())?;
/// assert_eq!(port.info().max_rx_queues(), 2);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Vhost(Vdev);

impl Vhost {
    /// Listens on `socket`. A socket file that a dead process has left there is replaced.
    pub fn server(socket: impl AsRef<Path>) -> Self {
        Self(Vdev::of_driver("net_vhost").arg("iface", socket.as_ref().display()))
    }

    /// Connects to `socket`, and again whenever the peer comes back.
    pub fn client(socket: impl AsRef<Path>) -> Self {
        Self(Self::server(socket).0.arg("client", 1))
    }

    /// Sets the most queues each way. The default is 1.
    pub fn queues(self, count: u16) -> Self {
        Self(self.0.set("queues", count))
    }

    /// Lets the peer send TCP packets longer than the MTU.
    pub fn tcp_segmentation(self, on: bool) -> Self {
        Self(self.0.set("tso", u8::from(on)))
    }
}

impl From<Vhost> for Vdev {
    fn from(vhost: Vhost) -> Self {
        vhost.0
    }
}
