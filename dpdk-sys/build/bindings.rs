//! Runs bindgen.

use std::path::{Path, PathBuf};
use std::{env, panic};

use crate::Result;
use crate::installation::Installation;

/// All of DPDK does not translate: some of its packet headers are both packed and aligned.
const FUNCTIONS: &str = "dpdk_rs_.*|rte_(\
    dev_(probe|remove|is_probed)|eal_.*|eth_.*|exit|free|get_(main|next)_lcore|get_tsc_hz|hash_.*|\
    lcore_.*|log_.*|lpm6?_.*|malloc(_socket)?|mbuf_.*|mempool_.*|openlog_stream|pktmbuf_.*|ring_.*|\
    socket_.*|strerror|thread_(un)?register|timer_.*|version|zmalloc(_socket)?)";
const CONSTANTS: &str = "DPDK_RS_.*|RING_F_.*|RTE_(\
    CACHE_LINE_SIZE|HASH_.*|LOG_(EMERG|ALERT|CRIT|ERR|WARNING|NOTICE|INFO|DEBUG)|LPM6?_.*|\
    MAX_(ETHPORTS|LCORE|QUEUES_PER_PORT)|MEMPOOL_CACHE_MAX_SIZE|PKTMBUF_HEADROOM|PTYPE_.*|RING_SZ_MASK)";
/// Used through pointers alone, and laid out differently by each C library.
const OPAQUE: &str = "_IO_FILE";

const NO_LIBCLANG: &str = "\
libclang was not found; it reads DPDK's headers.
Debian, Ubuntu: sudo apt-get install libclang-dev
Fedora, RHEL:   sudo dnf install clang-devel
For one under another prefix, set LIBCLANG_PATH to the folder that holds libclang.so.";

pub fn generate(dpdk: &Installation, headers: &[PathBuf]) -> Result<()> {
    require_libclang()?;
    let out = env::var("OUT_DIR").map_err(|error| format!("OUT_DIR: {error}"))?;
    bindgen::builder()
        .headers(headers.iter().map(|path| path.to_string_lossy()))
        .clang_args(dpdk.compiler_flags())
        .allowlist_function(FUNCTIONS)
        .allowlist_var(CONSTANTS)
        .allowlist_type("dpdk_rs_.*")
        .opaque_type(OPAQUE)
        .derive_default(true)
        .generate_comments(false)
        .layout_tests(false)
        .prepend_enum_name(false)
        .merge_extern_blocks(true)
        .use_core()
        .formatter(bindgen::Formatter::Prettyplease)
        .parse_callbacks(Box::new(bindgen::CargoCallbacks::new()))
        .generate()
        .map_err(|error| format!("cannot read DPDK's headers: {error}"))?
        .write_to_file(Path::new(&out).join("bindings.rs"))
        .map_err(|error| format!("cannot write the bindings: {error}"))
}

/// bindgen's only word for a missing libclang is a long panic.
fn require_libclang() -> Result<()> {
    println!("cargo::rerun-if-env-changed=LIBCLANG_PATH");
    let usual_hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let loaded = panic::catch_unwind(bindgen::clang_version);
    panic::set_hook(usual_hook);
    loaded.map(drop).map_err(|_| NO_LIBCLANG.to_owned())
}
