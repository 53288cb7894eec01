//! A queue pair as a device for the [smoltcp](https://docs.rs/smoltcp) TCP/IP stack.
//!
//! Needs the `smoltcp` feature.
//!
//! The smoltcp that this crate was built with is re-exported here, with TCP over IPv4. For its other
//! protocols, depend on `smoltcp` 0.14 yourself and name their features. The `tcp_echo` example is a
//! whole server.
//!
//! ```
//! use dpdk::smoltcp::QueueDevice;
//! use dpdk::smoltcp::iface::{Config, Interface};
//! use dpdk::smoltcp::time::Instant;
//! use dpdk::{Mempool, PortConfig, QueueId, Vdev};
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let pool = Mempool::new(&eal, 1023)?;
//! let mut port = eal.attach(&Vdev::loopback())?.configure(&PortConfig::new(&pool))?.start()?;
//! let (rx, tx) = port.queue_pair(QueueId::FIRST)?;
//!
//! let mut device = QueueDevice::new(rx, tx, &pool);
//! let interface = Interface::new(Config::new(port.mac()?.into()), &mut device, Instant::ZERO);
//! # Ok::<(), dpdk::Error>(())
//! ```

use ::smoltcp::phy::{DeviceCapabilities, Medium};
use ::smoltcp::time::Instant;
use ::smoltcp::wire::{ETHERNET_HEADER_LEN, EthernetAddress, HardwareAddress};
#[doc(no_inline)]
pub use ::smoltcp::{self, iface, phy, socket, storage, time, wire};

use crate::{Burst, MacAddr, Mbuf, Mempool, RxQueue, TxQueue};

/// A [`phy::Device`] that lends smoltcp the packets' own bytes.
///
/// Packets are received in bursts. Each is sent as soon as smoltcp has written it, so there is
/// nothing to flush; one that the queue has no room for waits for the next poll.
#[derive(Debug)]
pub struct QueueDevice {
    /// Newest first.
    received: Burst,
    rx: RxQueue,
    sender: Sender,
}

#[derive(Debug)]
pub(crate) struct Sender {
    waiting: Burst,
    /// How many frames may wait before they are sent unasked.
    batch: usize,
    /// So that a token is handed out only when there is an mbuf for it.
    spare: Option<Mbuf>,
    queue: TxQueue,
    pool: Mempool,
    dropped: u64,
}

impl QueueDevice {
    /// A device that sends mbufs from `pool`. Its MTU is the port's, or what one of those holds.
    pub fn new(rx: RxQueue, tx: TxQueue, pool: &Mempool) -> Self {
        Self {
            received: Burst::new(),
            rx,
            sender: Sender::new(tx, pool, 1),
        }
    }

    /// How many frames smoltcp wrote that could not be sent: mostly replies, while the pool was
    /// empty or the queue full.
    pub fn dropped(&self) -> u64 {
        self.sender.dropped
    }

    /// Gives the queues back. Packets that are still waiting, in either direction, are freed.
    pub fn into_queues(self) -> (RxQueue, TxQueue) {
        (self.rx, self.sender.into_queue())
    }
}

impl Sender {
    pub(crate) fn new(queue: TxQueue, pool: &Mempool, batch: usize) -> Self {
        Self {
            waiting: Burst::new(),
            batch,
            spare: None,
            queue,
            pool: pool.clone(),
            dropped: 0,
        }
    }

    pub(crate) fn into_queue(self) -> TxQueue {
        self.queue
    }

    /// Says whether nothing is left waiting.
    pub(crate) fn flush(&mut self) -> bool {
        while !self.waiting.is_empty() {
            match self.queue.send(&mut self.waiting) {
                Ok(0) => return false,
                Ok(_) => {}
                Err(_) => self.dropped += u64::from(self.waiting.pop_front().is_some()),
            }
        }
        true
    }

    fn flush_batch(&mut self) {
        if self.waiting.len() >= self.batch {
            self.flush();
        }
    }

    /// A token, if there is an mbuf and room for it.
    pub(crate) fn transmit(&mut self) -> Option<TxToken<'_>> {
        self.flush_batch();
        self.spare = Some(self.take_mbuf()?);
        (!self.waiting.is_full()).then_some(TxToken(self))
    }

    pub(crate) fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ethernet;
        capabilities.max_transmission_unit = self.longest_frame();
        capabilities
    }

    fn take_mbuf(&mut self) -> Option<Mbuf> {
        self.spare.take().or_else(|| self.pool.alloc().ok())
    }

    fn longest_frame(&self) -> usize {
        (usize::from(self.queue.mtu()) + ETHERNET_HEADER_LEN).min(self.pool.data_room())
    }
}

impl phy::Device for QueueDevice {
    type RxToken<'a> = RxToken;
    type TxToken<'a> = TxToken<'a>;

    fn receive(&mut self, _now: Instant) -> Option<(RxToken, TxToken<'_>)> {
        self.sender.flush();
        if self.received.is_empty() {
            self.rx.receive(&mut self.received);
            self.received.reverse();
        }
        // Even if no reply could be sent: these packets may be what the pool is waiting for.
        Some((RxToken(self.received.pop()?), TxToken(&mut self.sender)))
    }

    fn transmit(&mut self, _now: Instant) -> Option<TxToken<'_>> {
        self.sender.transmit()
    }

    fn capabilities(&self) -> DeviceCapabilities {
        self.sender.capabilities()
    }
}

/// A received packet. A chained one is copied, to be lent in one piece.
#[derive(Debug)]
pub struct RxToken(pub(crate) Mbuf);

impl phy::RxToken for RxToken {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        if self.0.is_chained() {
            read(&self.0.to_vec())
        } else {
            read(self.0.data())
        }
    }
}

/// Leave to send one frame.
#[derive(Debug)]
pub struct TxToken<'a>(pub(crate) &'a mut Sender);

impl phy::TxToken for TxToken<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        let sender = self.0;
        // Some drivers refuse a longer frame for ever, and it would block those behind it.
        if (ETHERNET_HEADER_LEN..=sender.longest_frame()).contains(&len)
            && let Some(mut packet) = sender.take_mbuf()
            && let Ok(frame) = packet.append(len)
        {
            let result = write(frame);
            sender.dropped += u64::from(sender.waiting.push(packet).is_err());
            sender.flush_batch();
            return result;
        }
        sender.dropped += 1;
        write(&mut vec![0; len])
    }
}

impl From<MacAddr> for EthernetAddress {
    fn from(mac: MacAddr) -> Self {
        Self(mac.octets())
    }
}

impl From<MacAddr> for HardwareAddress {
    fn from(mac: MacAddr) -> Self {
        Self::Ethernet(mac.into())
    }
}

impl From<EthernetAddress> for MacAddr {
    fn from(address: EthernetAddress) -> Self {
        Self::new(address.0)
    }
}
