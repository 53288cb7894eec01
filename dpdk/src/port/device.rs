//! A port's life in DPDK: claimed, configured, started, stopped, closed.

use std::any::Any;
use std::collections::BTreeSet;
use std::ffi::c_int;
use std::sync::{Arc, Mutex, MutexGuard};
use std::{fmt, mem, ptr};

use super::driver::Driver;
use super::{PortConfig, PortInfo};
use crate::{Burst, Eal, Error, Mempool, PortId, Result, SocketId, ffi};

/// The ports that have an owner. DPDK locks nothing on its control path, so every control call is
/// made with this locked.
static CLAIMED: Mutex<BTreeSet<PortId>> = Mutex::new(BTreeSet::new());

/// Proof that the control path is ours.
pub(crate) type Control = MutexGuard<'static, BTreeSet<PortId>>;

pub(crate) fn lock_control() -> Control {
    ffi::lock(&CLAIMED)
}

/// The one owner of a port id. While it is open, the id cannot go to another device.
pub(crate) struct Device {
    pub(super) id: PortId,
    pub(super) info: PortInfo,
    /// The settings in force, from a successful `configure` on.
    config: Option<PortConfig>,
    mtu_changed: bool,
    phase: Phase,
    /// Drivers keep pointers to pools and RSS keys, also from settings that failed or were
    /// replaced, so all stay until the port is closed.
    pools: Vec<Mempool>,
    rss_keys: Vec<Vec<u8>>,
    /// Whatever else the driver refers to.
    backing: Option<Arc<dyn Any + Send + Sync>>,
    eal: Eal,
}

#[derive(PartialEq)]
enum Phase {
    New,
    Configured,
    Started,
    Stopped,
    /// This failure left the driver with pointers that even closing it would follow.
    Ruined(String),
    Closed,
}

impl Device {
    pub(crate) fn claim(
        eal: &Eal,
        control: &mut Control,
        id: PortId,
        backing: Option<Arc<dyn Any + Send + Sync>>,
    ) -> Result<super::Port<super::Unconfigured>> {
        let info = PortInfo::read(control, id)?;
        if !control.insert(id) {
            return Err(Error::PortInUse(id));
        }
        Ok(super::Port::new(Arc::new(Self {
            id,
            info,
            config: None,
            mtu_changed: false,
            phase: Phase::New,
            pools: Vec::new(),
            rss_keys: Vec::new(),
            backing,
            eal: eal.clone(),
        })))
    }

    /// The settings of a port that the type of its `Port` shows to be configured.
    #[inline]
    pub(super) fn setup(&self) -> &PortConfig {
        let config = self.config.as_ref();
        config.unwrap_or_else(|| unreachable!("the port's type says that it is configured"))
    }

    /// Makes a control call that takes this port's id and returns a count or `-errno`. The id is
    /// valid, and no other control call runs meanwhile.
    pub(super) fn call(
        &self,
        action: impl fmt::Display,
        call: impl FnOnce(u16) -> c_int,
    ) -> Result<u32> {
        let _control = lock_control();
        let (id, driver) = (self.id, self.info.driver_name());
        let operation = format_args!("{action} port {id} ({driver})");
        ffi::status(operation, || call(id.get()))
    }

    /// Gives a pointer to a copy of `key` that lasts as long as the port, or null for no key.
    pub(super) fn keep_rss_key(&mut self, key: Option<&[u8]>) -> *mut u8 {
        let Some(key) = key else {
            return ptr::null_mut();
        };
        // Longer than any driver's key, since some copy their own length whatever they are told.
        let mut kept = key.to_vec();
        kept.resize(256, 0);
        let known = self.rss_keys.iter().position(|other| *other == kept);
        let index = known.unwrap_or_else(|| {
            self.rss_keys.push(kept);
            self.rss_keys.len() - 1
        });
        self.rss_keys[index].as_mut_ptr()
    }

    pub(super) fn configure(&mut self, config: &PortConfig) -> Result<()> {
        self.config = None;
        let driver = self.info.driver;
        match &self.phase {
            Phase::Ruined(reason) => return Err(self.unusable(reason)),
            Phase::New => {}
            // It would bind a second socket to each queue, which fails.
            _ if driver == Driver::AfXdp => {
                return Err(self.unusable("net_af_xdp is configured only once; attach it anew"));
            }
            _ => {}
        }
        config.check(&self.info)?;
        if !self.pools.contains(&config.pool) {
            self.pools.push(config.pool.clone());
        }
        let mtu = driver.mtu_to_set(config.mtu);
        let rss_key = config.rss.as_ref().and_then(|rss| rss.key());
        let raw = dpdk_sys::dpdk_rs_port_config {
            rx_queues: config.rx_queues,
            tx_queues: config.tx_queues,
            mtu,
            rx_interrupts: config.rx_interrupts,
            rx_offloads: config.rx_offloads.bits(),
            tx_offloads: (config.tx_offloads - driver.unadvertised_tx_offloads()).bits(),
            rss_hash: config.rss.as_ref().map_or(0, |rss| rss.hash().bits()),
            rss_key: self.keep_rss_key(rss_key),
            rss_key_length: rss_key.map_or(0, |key| key.len() as u8),
        };
        // SAFETY: the port is stopped, `&mut self` means that no queue is out, and the key stays.
        self.call("configure", |id| unsafe {
            dpdk_sys::dpdk_rs_port_configure(id, &raw)
        })?;
        self.apply_mtu(mtu)?;
        self.set_up_queues(config).inspect_err(|error| {
            if driver == Driver::AfXdp {
                self.phase = Phase::Ruined(error.to_string());
            }
        })?;
        if self.phase == Phase::New {
            self.phase = Phase::Configured;
        }
        self.config = Some(config.clone());
        Ok(())
    }

    fn unusable(&self, reason: &str) -> Error {
        let (port, reason) = (self.id, reason.to_owned());
        Error::PortUnusable { port, reason }
    }

    /// Some drivers ignore the MTU that they are configured with.
    fn apply_mtu(&mut self, mtu: u16) -> Result<()> {
        self.mtu_changed |= mtu != PortConfig::DEFAULT_MTU;
        if !self.mtu_changed {
            return Ok(());
        }
        // SAFETY: the port is stopped, and `&mut self` means that no queue is out.
        let set = self.call(format_args!("set MTU {mtu} on"), |id| unsafe {
            dpdk_sys::rte_eth_dev_set_mtu(id, mtu)
        });
        match set {
            Err(error) if !error.is_unsupported() => Err(error),
            _ => Ok(()),
        }
    }

    fn set_up_queues(&mut self, config: &PortConfig) -> Result<()> {
        let (rx_descriptors, tx_descriptors) = config.descriptors_for(&self.info);
        let socket = SocketId::to_raw(self.info.socket()).cast_unsigned();
        let pool = config.pool.as_ptr();
        // These first, or from 24.11 on tap never gets ready to segment TCP.
        for queue in 0..config.tx_queues {
            // SAFETY: the port is stopped and has this queue.
            self.call(format_args!("set up tx queue {queue} of"), |id| unsafe {
                dpdk_sys::rte_eth_tx_queue_setup(id, queue, tx_descriptors, socket, ptr::null())
            })
            .map_err(|error| error.remedy(too_little_memory))?;
        }
        for queue in 0..config.rx_queues {
            // SAFETY: the port is stopped and has this queue, and `self.pools` keeps the pool.
            self.call(format_args!("set up rx queue {queue} of"), |id| unsafe {
                dpdk_sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    rx_descriptors,
                    socket,
                    ptr::null(),
                    pool,
                )
            })
            .map_err(|error| error.remedy(too_little_memory))?;
        }
        Ok(())
    }

    pub(super) fn start(&mut self) -> Result<()> {
        if self.phase == Phase::Stopped && !self.info.driver.can_restart() {
            let reason =
                "this DPDK's net_af_packet closes its sockets when it stops; attach it anew";
            return Err(self.unusable(reason));
        }
        // SAFETY: only a `Port<Configured>` calls this, and it has every queue set up.
        self.call("start", |id| unsafe { dpdk_sys::rte_eth_dev_start(id) })
            .map_err(|error| error.remedy(too_little_memory))?;
        self.phase = Phase::Started;
        Ok(())
    }

    pub(super) fn stop(&mut self) -> Result<()> {
        if self.info.driver == Driver::Ring {
            self.drain_rings();
        }
        // SAFETY: `&mut self` means that no queue is out.
        self.call("stop", |id| unsafe { dpdk_sys::rte_eth_dev_stop(id) })?;
        self.phase = Phase::Stopped;
        Ok(())
    }

    /// The ring driver frees its rings with the packets still in them.
    fn drain_rings(&mut self) {
        /// Beyond any ring's size, so that only a peer that keeps sending is outrun.
        const MOST_BURSTS: usize = 256;
        let mut burst = Burst::<256>::new();
        for queue in 0..self.setup().rx_queues {
            for _ in 0..MOST_BURSTS {
                // SAFETY: the port is started and has this queue, `&mut self` means that nobody
                // else polls it, and the ring holds only what a `TxQueue` took.
                let received = unsafe {
                    burst.fill(|places, room| {
                        dpdk_sys::dpdk_rs_rx_burst(self.id.get(), queue, places, room)
                    })
                };
                burst.clear();
                if received == 0 {
                    break;
                }
            }
        }
    }

    /// The ring driver frees only the rings of the queues that it was last configured with, and
    /// each takes one of DPDK's few memory zones.
    fn claim_every_ring(&mut self) {
        if let Some(pool) = self.pools.first() {
            let all = PortConfig::new(pool).queues(self.info.max_rx_queues());
            // If this fails they are leaked, and the port still closes.
            let _ = self.configure(&all);
        }
    }

    pub(super) fn close(&mut self) -> Result<()> {
        if self.info.driver == Driver::Ring && self.backing.is_none() {
            self.claim_every_ring();
        }
        let mut control = lock_control();
        let id = self.id;
        let closed = match mem::replace(&mut self.phase, Phase::Closed) {
            Phase::Ruined(reason) => Err(self.unusable(&reason)),
            // SAFETY: the port is ours, `&mut self` means that no queue is out, and the device is
            // detached only if it has no other port.
            _ => ffi::status(format_args!("close port {id}"), || unsafe {
                dpdk_sys::dpdk_rs_port_close(id.get())
            }),
        };
        // SAFETY: DPDK checks the id.
        let is_gone = unsafe { dpdk_sys::rte_eth_dev_is_valid_port(id.get()) } == 0;
        if is_gone {
            control.remove(&id);
        }
        if !is_gone || closed.is_err() {
            // The driver, or the NIC itself, may still use these. Cleaning up would close it too.
            let pools = mem::take(&mut self.pools);
            let keys = mem::take(&mut self.rss_keys);
            mem::forget((pools, keys, self.backing.take(), self.eal.clone()));
        }
        closed.map(drop)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let stopped = match self.phase {
            Phase::Closed => return,
            Phase::Started => self.stop(),
            _ => Ok(()),
        };
        // Closed before anything is logged: a logger may panic.
        for error in [stopped.err(), self.close().err()].iter().flatten() {
            log::warn!(target: "dpdk", "{error}");
        }
    }
}

fn too_little_memory(errno: i32, _log: &str) -> Option<&'static str> {
    (errno == libc::ENOMEM).then_some(
        "the pool must hold an mbuf for every rx descriptor, each large enough for a frame, \
         and the EAL must have memory left for the rings",
    )
}
