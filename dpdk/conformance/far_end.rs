//! The other end of the link, which feeds the port and sees what it sends.

use dpdk::{Burst, Eal, Mempool, Port, PortConfig, QueueId, RxQueue, TxQueue};

use crate::fault::{Check, Setup};
use crate::frame;
use crate::kernel::{Interface, PacketSocket};

pub enum FarEnd {
    Absent,
    Kernel(PacketSocket, Vec<Interface>),
    Peer(Peer),
}

/// A port of this process, used only in the most ordinary way.
pub struct Peer {
    rx: Vec<RxQueue>,
    tx: Vec<TxQueue>,
    pub port: Port,
    pool: Mempool,
}

impl Peer {
    pub fn start(
        eal: &Eal,
        device: &str,
        config: &PortConfig,
        pool: &Mempool,
    ) -> dpdk::Result<Self> {
        let port = eal.open_port(eal.probe(device)?[0])?;
        let mut port = port.configure(config)?.start()?;
        let ids = |count| (0..count).map(QueueId::new);
        let rx = ids(port.rx_queue_count()).map(|id| port.rx_queue(id));
        let rx = rx.collect::<Result<_, _>>()?;
        let tx = ids(port.tx_queue_count()).map(|id| port.tx_queue(id));
        let (tx, pool) = (tx.collect::<Result<_, _>>()?, pool.clone());
        Ok(Self { rx, tx, port, pool })
    }
}

impl FarEnd {
    /// Sends frames toward the port. Any of them may be lost.
    pub fn feed(&mut self, queue: usize, frames: impl Iterator<Item = Vec<u8>>) {
        match self {
            Self::Absent => {}
            Self::Kernel(socket, interfaces) => {
                for (frame, interface) in frames.zip(interfaces.iter().cycle()) {
                    socket.send(*interface, &frame);
                }
                // So that single frames reach every member of a bond.
                let turn = interfaces.len().min(1);
                interfaces.rotate_left(turn);
            }
            Self::Peer(peer) => {
                let mut burst = Burst::<512>::new();
                for packet in frames.map_while(|frame| peer.pool.alloc_from(&frame).ok()) {
                    drop(burst.push(packet));
                }
                let queue = queue % peer.tx.len();
                let _ = peer.tx[queue].send(&mut burst);
            }
        }
    }

    /// Shows `inspect` each frame that has come from the port.
    pub fn drain(&mut self, mut inspect: impl FnMut(&[u8]) -> Check) -> Check {
        match self {
            Self::Absent => {}
            Self::Kernel(socket, interfaces) => {
                while let Some((interface, frame)) = socket.receive(false) {
                    if interfaces.contains(&interface) {
                        inspect(frame)?;
                    }
                }
            }
            Self::Peer(peer) => {
                let mut burst = Burst::<32>::new();
                for rx in &mut peer.rx {
                    while rx.receive(&mut burst) > 0 {
                        burst
                            .drain()
                            .try_for_each(|packet| inspect(&packet.to_vec()))?;
                    }
                }
            }
        }
        Ok(())
    }
}

/// Plays a loopback cable, for a NIC whose other end is a kernel interface.
pub fn reflect(name: &str) -> Setup {
    let interface = Interface::named(name).ok_or(format!("there is no interface `{name}`"))?;
    let mut socket = PacketSocket::open().map_err(|error| format!("a packet socket: {error}"))?;
    loop {
        if let Some((from, frame)) = socket.receive(true)
            && from == interface
            && frame::is_ours(frame)
        {
            let mut frame = frame.to_vec();
            frame::address_to_all(&mut frame);
            socket.send(interface, &frame);
        }
    }
}
