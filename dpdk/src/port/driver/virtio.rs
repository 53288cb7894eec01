//! A virtio NIC: on PCI in a guest, or in user space over a vhost socket.

use std::path::Path;

use super::args::Args;
use super::description::Driver;
use super::quirks::{Again, Gaps, LONGEST_HOST_RING, Quirks};
use super::socket_file;
use super::vdev::Vdev;
use crate::MacAddr;
use crate::runtime::release;

/// The size of a ring, unless the device was made with another.
const USUAL_RING: u16 = 256;
/// Room for its longest header, and for a VLAN tag that it inserts.
const HEADER_AND_TAG: usize = 32;

pub(super) const PCI: Driver = Driver {
    names: &["net_virtio"],
    quirks: |args, _| {
        let mut quirks = with_rings_of(USUAL_RING);
        // The host chooses whether they are packed.
        quirks.rings.gaps = Gaps::AfterShortage;
        mind_vectors(quirks, args, LONGEST_HOST_RING)
    },
    reported: |quirks, report| {
        // Only packed rings may be this long. Before 21.11 it reports no limit for either kind.
        if report.rx_desc_lim.nb_max == u16::MAX && release() >= [21, 11, 0] {
            quirks.rings.least_rx_descriptors = LONGEST_HOST_RING;
            // A header that it cannot put in the headroom is marked as the device's to write. QEMU
            // then stops the device, and the driver's next command waits for ever.
            quirks.sending.needs_joined_chains = true;
            quirks.sending.takes_shared = false;
            quirks.sending.least_headroom = Some(HEADER_AND_TAG);
        }
    },
    ..Driver::UNREAD
};

pub(super) const USER: Driver = Driver {
    names: &["net_virtio_user", "virtio_user"],
    quirks: |args, _| {
        let size = args.number("queue_size").and_then(|it| it.try_into().ok());
        let size = size.unwrap_or(USUAL_RING);
        let mut quirks = with_rings_of(size);
        // Any reply on its socket wakes its handler, which it cannot remove while that runs.
        quirks.life.control_races_interrupt_thread = true;
        if is_on(args, "packed_vq") {
            // It goes round the whole ring, however few descriptors it was asked to fill.
            quirks.rings.least_rx_descriptors = size;
            quirks.rings.gaps = Gaps::AfterShortage;
        }
        mind_vectors(quirks, args, size)
    },
    before_probe: |args| {
        let listened_on = args.last("path").filter(|_| is_on(args, "server"));
        listened_on.map_or(Ok(()), socket_file::require_free)
    },
    remedy: "a vhost port must be listening on its path, which it does once it is configured",
    ..Driver::UNREAD
};

fn is_on(args: &Args, key: &str) -> bool {
    args.number(key).is_some_and(|value| value != 0)
}

/// The vector path refills late, and takes an empty ring for a full one.
fn mind_vectors(mut quirks: Quirks, args: &Args, ring: u16) -> Quirks {
    if is_on(args, "vectorized") {
        quirks.rings.least_rx_descriptors = ring;
        quirks.rings.gaps = Gaps::Always;
        quirks.rings.wait_to_be_full = true;
    }
    quirks
}

fn with_rings_of(size: u16) -> Quirks {
    let mut quirks = Quirks::UNREAD;
    // A second configure frees its rings as a close does, and so has the same faults.
    quirks.life.reconfigure = Again::Renewed;
    quirks.life.leaves_handler_until_stopped = true;
    // It refuses the request.
    quirks.rings.can_defer = false;
    quirks.rings.may_be_cut_to = size;
    quirks.frames.buffer_grain = 1;
    quirks.sending.least_len = 1;
    quirks.sending.most_segment_len = u16::MAX.into();
    quirks.sending.hangs_on_giants = false;
    // It puts its header in the headroom only of a packet that has one owner.
    quirks.sending.takes_shared = true;
    quirks
}

/// A virtio NIC in user space: the other end of a [`Vhost`](crate::port::Vhost) port, in this
/// process or another, or of the kernel's `/dev/vhost-net`.
///
/// ```
/// use dpdk::port::{Vhost, VirtioUser};
/// # let eal = dpdk::Eal::builder().init()?;
/// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
/// let socket = std::env::temp_dir().join(format!("virtio-{}.sock", std::process::id()));
/// let host = eal.attach(&Vhost::server(&socket).into())?.configure(&config)?.start()?;
/// let guest = eal.attach(&VirtioUser::client(&socket).packed(true).into())?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct VirtioUser(Vdev);

impl VirtioUser {
    /// Connects to the back end at `path`, which must be there already.
    pub fn client(path: impl AsRef<Path>) -> Self {
        Self(Vdev::of_driver("net_virtio_user").arg("path", path.as_ref().display()))
    }

    /// Listens on `socket`. Attaching it waits until the back end has connected.
    pub fn server(socket: impl AsRef<Path>) -> Self {
        Self(Self::client(socket).0.arg("server", 1))
    }

    /// Sets the most queues each way. The default is 1.
    pub fn queues(self, count: u16) -> Self {
        let control_queue = u8::from(count > 1);
        Self(self.0.set("queues", count).set("cq", control_queue))
    }

    /// Sets the size of each ring, rounded up to a power of two from 64 to 32768. The default is 256.
    pub fn ring_size(self, descriptors: u16) -> Self {
        let size = descriptors.clamp(64, 32768).next_power_of_two();
        Self(self.0.set("queue_size", size))
    }

    /// Uses virtio 1.1's packed rings.
    pub fn packed(self, on: bool) -> Self {
        Self(self.0.set("packed_vq", u8::from(on)))
    }

    /// Receives with vector instructions where the processor and the offloads allow, at the price
    /// of chained packets.
    pub fn vectorized(self, on: bool) -> Self {
        let vdev = self.0.set("vectorized", u8::from(on));
        Self(vdev.set("mrg_rxbuf", u8::from(!on)))
    }

    /// Sets the MAC address. The default is a random one.
    pub fn mac(self, mac: MacAddr) -> Self {
        Self(self.0.set("mac", mac))
    }
}

impl From<VirtioUser> for Vdev {
    fn from(VirtioUser(vdev): VirtioUser) -> Self {
        let is_on = |key: &str| vdev.args.contains(&(key.to_owned(), "1".to_owned()));
        // Split rings are vectorised only out of order, and packed ones only in order.
        match is_on("vectorized") && !is_on("packed_vq") {
            true => vdev.set("in_order", 0),
            false => vdev,
        }
    }
}
