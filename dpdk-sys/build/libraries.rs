//! DPDK's libraries, and which of them Cargo's features ask for.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::cargo::{Result, is_on, list};
use crate::installation::Installation;

/// Each library's feature and its headers on any release, less `rte_` and `.h`. A name that ends in
/// `*` is a prefix, and a header belongs to the longest name that fits it.
const LIBRARIES: &[(&str, &str)] = &[
    ("acl", "acl*"),
    ("argparse", "argparse*"),
    ("bbdev", "bbdev*"),
    ("bitratestats", "bitrate"),
    ("bpf", "bpf*"),
    ("cfgfile", "cfgfile"),
    ("cmdline", "cmdline*"),
    ("compressdev", "comp compressdev*"),
    ("cryptodev", "crypto crypto_* cryptodev cryptodev_core"),
    ("dispatcher", "dispatcher"),
    ("distributor", "distributor"),
    ("dmadev", "dmadev*"),
    (
        "eal",
        "alarm atomic* bitmap bitops bitset bus byteorder* class common cpuflags* cycles* debug \
         dev devargs eal* epoll errno fbarray hexdump hypervisor interrupts io io_* keepalive \
         launch lcore* malloc mcslock memcpy* memory memzone pause* pflock power_intrinsics \
         prefetch* random reciprocal rwlock seqcount seqlock service* spinlock string_fns tailq \
         thread ticketlock time trace trace_point uuid vect version vfio",
    ),
    ("efd", "efd"),
    ("ethdev", "cman dev_info eth_ctrl ethdev* flow mtr tm"),
    ("eventdev", "event*"),
    ("fib", "fib*"),
    ("flow-classify", "flow_classify"),
    ("gpudev", "gpudev"),
    ("graph", "graph*"),
    ("gro", "gro"),
    ("gso", "gso"),
    ("hash", "crc_* fbk_hash hash* jhash thash*"),
    ("ip-frag", "ip_frag"),
    ("ipsec", "ipsec*"),
    ("jobstats", "jobstats"),
    ("kni", "kni*"),
    ("kvargs", "kvargs"),
    ("latencystats", "latencystats"),
    ("log", "log"),
    ("lpm", "lpm*"),
    ("mbuf", "mbuf*"),
    ("member", "member"),
    ("mempool", "mempool*"),
    ("meter", "meter"),
    // Its other header needs jansson's.
    ("metrics", "metrics"),
    ("mldev", "mldev"),
    (
        "net",
        "arp cksum dtls ecpri esp ether geneve gre gtp higig ib icmp ip ip4 ip6 l2tpv2 macsec \
         mpls net net_crc pdcp_hdr ppp sctp tcp tls udp vxlan",
    ),
    ("node", "node_*"),
    ("pcapng", "pcapng"),
    ("pci", "pci"),
    ("pdcp", "pdcp*"),
    ("pdump", "pdump"),
    (
        "pipeline",
        "pipeline port_in_action swx_ctl swx_extern swx_ipsec swx_pipeline table_action",
    ),
    ("pmu", "pmu"),
    ("port", "port* swx_port*"),
    ("power", "power*"),
    ("ptr-compress", "ptr_compress"),
    ("rawdev", "rawdev"),
    ("rcu", "rcu_qsbr"),
    ("regexdev", "regexdev*"),
    ("reorder", "reorder"),
    ("rib", "rib*"),
    ("ring", "ring* soring"),
    ("sched", "approx pie red sched*"),
    ("security", "security"),
    ("stack", "stack*"),
    ("table", "lru* swx_hash_func swx_table* table*"),
    ("telemetry", "telemetry"),
    ("timer", "timer"),
    ("vhost", "vdpa vhost*"),
];

/// How the headers end that are for drivers, or for DPDK's own tracing.
const PRIVATE: &str = "_driver _internal _pci _pmd _trace _trace_fp _vdev";
/// How those end that only another header may include.
const PARTS: &str = "_32 _64 _altivec _arm64 _c11 _c11_mem _common _core _generic _gfni _group \
    _interrupts _lf _neon _pvt _rvv _scalar _sse _std _stubs _sve _sw _x86 _rtc _mcore_dispatch";

/// The libraries to bind whole.
pub struct Selection {
    /// Their headers' file names.
    pub headers: BTreeSet<String>,
    /// The features of those that this DPDK lacks.
    pub missing: Vec<&'static str>,
}

impl Selection {
    pub fn from_features(dpdk: &Installation) -> Result<Self> {
        let mut wanted: Vec<_> = LIBRARIES.iter().map(|(name, _)| *name).collect();
        wanted.retain(|name| is_on(name));
        let (mut headers, mut missing) = (BTreeSet::new(), wanted.clone());
        for folder in dpdk.header_folders() {
            for path in list(folder)? {
                let file = path.file_name().unwrap_or_default().to_string_lossy();
                if let Some(owner) = owner(&file).filter(|owner| wanted.contains(owner)) {
                    missing.retain(|name| *name != owner);
                    if !needs_absent_header(dpdk, &path) {
                        headers.insert(file.into_owned());
                    }
                }
            }
        }
        if !missing.is_empty() && !is_on("full") {
            return Err(format!(
                "DPDK {} has no library for these features of safe-dpdk-sys: {}.\n\
                 Turn them off, or use a release and a build of DPDK that has them. \
                 The feature `full` takes whichever libraries there are.",
                dpdk.library.version,
                missing.join(", ")
            ));
        }
        Ok(Self { headers, missing })
    }

    /// The headers that a program includes.
    pub fn entry_points(&self) -> impl Iterator<Item = &String> {
        self.headers.iter().filter(|file| !ends_in(file, PARTS))
    }
}

/// Whether it includes a header for drivers that was not installed, as 24.11's DMA adapter does.
fn needs_absent_header(dpdk: &Installation, header: &Path) -> bool {
    let text = fs::read_to_string(header).unwrap_or_default();
    let included = (text.lines()).filter_map(|it| it.strip_prefix("#include <")?.strip_suffix('>'));
    let mut private = included.filter(|file| ends_in(file, PRIVATE));
    private.any(|file| !dpdk.header_folders().any(|it| it.join(file).exists()))
}

fn owner(file: &str) -> Option<&'static str> {
    let stem = file.strip_suffix(".h")?;
    let stem = stem.strip_prefix("rte_").unwrap_or(stem);
    if ends_in(file, PRIVATE) {
        return None;
    }
    let fitting = LIBRARIES.iter().flat_map(|(library, names)| {
        let names = names.split_whitespace().filter(|name| fits(name, stem));
        names.map(|name| (name.len(), *library))
    });
    fitting.max().map(|(_, library)| library)
}

/// Whether `name` is `pattern`, or starts with what is before its closing `*`.
pub fn fits(pattern: &str, name: &str) -> bool {
    let prefix = pattern.strip_suffix('*');
    prefix.map_or(name == pattern, |prefix| name.starts_with(prefix))
}

fn ends_in(file: &str, endings: &str) -> bool {
    let stem = file.trim_start_matches("rte_").trim_end_matches(".h");
    endings.split_whitespace().any(|it| stem.ends_with(it))
}
