//! Runs bindgen.

use std::fmt::Write;
use std::panic;
use std::path::{Path, PathBuf};

use bindgen::callbacks::{ItemInfo, ParseCallbacks};

use crate::cargo::{Result, is_on, output, write};
use crate::installation::Installation;
use crate::libraries::{Selection, fits};
use crate::survey::{Function, Survey};

/// Bound with no feature on, stable or not: the names after `rte_`. One that ends in `*` is a prefix.
const FUNCTIONS: &str = "dev_is_probed dev_probe dev_remove eal_* eth_* exit free get_main_lcore \
    get_next_lcore get_tsc_hz hash_* lcore_* log_* lpm_* lpm6_* malloc malloc_socket mbuf_* \
    mempool_* openlog_stream pktmbuf_* ring_* socket_* strerror thread_register thread_unregister \
    timer_* version zmalloc zmalloc_socket";
const CONSTANTS: &str = "DPDK_RS_.*|RING_F_.*|RTE_(\
    CACHE_LINE_SIZE|HASH_.*|LOG_(EMERG|ALERT|CRIT|ERR|WARNING|NOTICE|INFO|DEBUG)|LPM6?_.*|\
    MAX_(ETHPORTS|LCORE|QUEUES_PER_PORT)|MEMPOOL_CACHE_MAX_SIZE|PKTMBUF_HEADROOM|PTYPE_.*|RING_SZ_MASK)";
/// Used through pointers alone, and laid out differently by each C library.
const OPAQUE: &str = "_IO_FILE";
/// Rust has no packed type with an aligned one inside, so these come as bytes.
const PACKED_AND_ALIGNED: &str = "rte_(arp_(hdr|ipv4)|l2tpv2_combined_msg_hdr)";
/// Before the name of a macro, for a C constant of its value.
const EVALUATED: &str = "dpdk_rs_value_of_";

const NO_LIBCLANG: &str = "\
libclang was not found; it reads DPDK's headers.
Debian, Ubuntu: sudo apt-get install libclang-dev
Fedora, RHEL:   sudo dnf install clang-devel
For one under another prefix, set LIBCLANG_PATH to the folder that holds libclang.so.";

/// Writes the bindings. Gives the C file that wraps their inline functions, if they have any.
pub fn generate(
    dpdk: &Installation,
    shim: &[PathBuf],
    libraries: &Selection,
) -> Result<Option<PathBuf>> {
    require_libclang()?;
    let functions = FUNCTIONS.replace(' ', "|").replace('*', ".*");
    let mut builder = bindgen::builder()
        .headers(shim.iter().map(|path| path.to_string_lossy()))
        .clang_args(dpdk.compiler_flags())
        .allowlist_function(format!("dpdk_rs_.*|rte_({functions})"))
        .allowlist_var(CONSTANTS)
        .allowlist_type("dpdk_rs_.*")
        .opaque_type(OPAQUE)
        .opaque_type(PACKED_AND_ALIGNED)
        .derive_default(true)
        .generate_comments(false)
        .layout_tests(false)
        .prepend_enum_name(false)
        .merge_extern_blocks(true)
        .use_core()
        .formatter(bindgen::Formatter::Prettyplease)
        .parse_callbacks(Box::new(Callbacks));
    let wrappers = output("inline.c");
    // bindgen leaves the file alone when it has nothing to put there.
    _ = std::fs::remove_file(&wrappers);
    if !libraries.headers.is_empty() {
        builder = add_libraries(builder, dpdk, shim, libraries)?.wrap_static_fns_path(&wrappers);
    }
    builder
        .generate()
        .map_err(|error| format!("cannot read DPDK's headers: {error}"))?
        .write_to_file(output("bindings.rs"))
        .map_err(|error| format!("cannot write the bindings: {error}"))?;
    Ok(wrappers.exists().then_some(wrappers))
}

/// Adds all that the libraries' headers declare for applications.
fn add_libraries(
    builder: bindgen::Builder,
    dpdk: &Installation,
    shim: &[PathBuf],
    libraries: &Selection,
) -> Result<bindgen::Builder> {
    let mut source = String::new();
    for file in shim {
        _ = writeln!(source, "#include \"{}\"", file.display());
    }
    for file in libraries.entry_points() {
        _ = writeln!(source, "#include <{file}>");
    }
    let header = output("libraries.h");
    write(&header, &source)?;
    let mut compiler = dpdk.compiler();
    let expanded = compiler.include(".").flag("-dD").file(&header).try_expand();
    let expanded = expanded.map_err(|error| format!("cannot read DPDK's headers: {error}"))?;
    let survey = Survey::of(&String::from_utf8_lossy(&expanded));

    for constant in &survey.constants {
        if libraries.headers.contains(&constant.file) {
            let (bits, name) = (constant.bits, &constant.name);
            _ = writeln!(
                source,
                "static const uint{bits}_t {EVALUATED}{name} = {name};"
            );
        }
    }
    write(&header, &source)?;

    let left_out = survey
        .functions
        .iter()
        .filter(|it| is_left_out(it, libraries));
    let left_out: Vec<_> = left_out.map(|it| it.name.as_str()).collect();
    let files: Vec<_> = libraries.headers.iter().map(String::as_str).collect();
    let files = files.join("|").replace('.', "\\.");
    // bindgen tries this on every item. Starting with `.*` would make it several times slower.
    let folders = dpdk.header_folders().map(|folder| literal(folder));
    let folders = folders.collect::<Vec<_>>().join("|");
    Ok(builder
        .clang_arg("-I.")
        .header(header.to_string_lossy())
        .allowlist_file(format!("({folders})/+(generic/)?({files})"))
        .allowlist_var(format!("{EVALUATED}.*"))
        .blocklist_function(left_out.join("|"))
        .blocklist_function("__.*")
        // Rust cannot name C's thread-locals, and would take them for plain statics.
        .blocklist_var("per_lcore_.*")
        // bindgen derives it there, though not for the type of its one field.
        .no_debug("rte_flow_item_gtp_psc")
        .wrap_static_fns(true)
        .wrap_static_fns_suffix("_dpdk_rs"))
}

/// A regular expression for just this path.
fn literal(folder: &Path) -> String {
    let folder = folder.to_string_lossy();
    let letters = folder.trim_end_matches('/').chars();
    letters
        .map(|it| format!("\\u{{{:x}}}", it as u32))
        .collect()
}

/// Whether the allowlists take a function that should not be bound.
fn is_left_out(function: &Function, libraries: &Selection) -> bool {
    let is_selected = libraries.headers.contains(&function.file);
    let name = function.name.strip_prefix("rte_");
    let is_always_bound = name.is_some_and(|name| FUNCTIONS.split(' ').any(|it| fits(it, name)));
    if is_always_bound && !function.is_static {
        return false;
    }
    if !is_selected {
        return is_always_bound;
    }
    let is_unstable = function.is_experimental && !is_on("experimental");
    is_unstable || function.is_internal || function.has_vectors
}

#[derive(Debug)]
struct Callbacks;

impl ParseCallbacks for Callbacks {
    fn item_name(&self, item: ItemInfo<'_>) -> Option<String> {
        item.name.strip_prefix(EVALUATED).map(str::to_owned)
    }

    fn include_file(&self, path: &str) {
        // Watching a file that the build writes would make Cargo run it every time.
        if !Path::new(path).starts_with(output("")) {
            println!("cargo::rerun-if-changed={path}");
        }
    }

    fn read_env_var(&self, name: &str) {
        println!("cargo::rerun-if-env-changed={name}");
    }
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
