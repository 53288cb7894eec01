//! Finds DPDK, generates its bindings, compiles the shim and says what to link.

mod bindings;
mod cargo;
mod installation;
mod libraries;
mod link;
mod survey;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::{env, panic, thread};

use cargo::{Result, is_on, list};
use installation::Installation;
use libraries::Selection;

/// The release that `src/snapshot.rs` was generated from.
const SNAPSHOT_VERSION: &str = "22.11";

fn main() {
    println!("cargo::rustc-check-cfg=cfg(snapshot)");
    println!("cargo::rerun-if-env-changed=DOCS_RS");
    println!("cargo::rerun-if-changed=shim");
    if env::var_os("DOCS_RS").is_some() {
        println!("cargo::rustc-cfg=snapshot");
        println!("cargo::rustc-env=DPDK_VERSION={SNAPSHOT_VERSION}");
        return;
    }
    if let Err(message) = build() {
        // Cargo shows these lines alone, where a failing exit would bury them in all our output.
        for line in message.lines() {
            println!("cargo::error={line}");
        }
    }
}

fn build() -> Result<()> {
    let dpdk = Installation::find(cfg!(feature = "static"))?;
    let libraries = Selection::from_features(&dpdk)?;
    let (headers, sources) = (shim_files("h", &libraries)?, shim_files("c", &libraries)?);
    thread::scope(|scope| {
        let shim = scope.spawn(|| compile_shim(&dpdk, &sources));
        if let Some(wrappers) = bindings::generate(&dpdk, &headers, &libraries)? {
            compile_wrappers(&dpdk, &wrappers)?;
        }
        shim.join().unwrap_or_else(|it| panic::resume_unwind(it))
    })?;
    link::emit(&dpdk);

    println!("cargo::rustc-env=DPDK_VERSION={}", dpdk.library.version);
    println!("cargo::metadata=version={}", dpdk.library.version);
    println!("cargo::metadata=version_year={}", dpdk.release.year);
    println!("cargo::metadata=version_month={}", dpdk.release.month);
    let include = env::join_paths(&dpdk.library.include_paths).map_err(|e| e.to_string())?;
    println!("cargo::metadata=include={}", include.display());
    Ok(())
}

fn compile_shim(dpdk: &Installation, sources: &[PathBuf]) -> Result<()> {
    let mut build = dpdk.compiler();
    let compiled = build.files(sources).try_compile("dpdk_rs_shim");
    compiled.map_err(|error| format!("cannot compile the C shim: {error}"))
}

fn compile_wrappers(dpdk: &Installation, source: &Path) -> Result<()> {
    let mut build = dpdk.compiler();
    // bindgen drops `volatile` from parameters, and some of the functions are deprecated.
    build.flag("-w").flag("-Wno-incompatible-pointer-types");
    // A public inline function may call an internal one, as `rte_thash_gfni` does.
    build.define("ALLOW_INTERNAL_API", None);
    // For the functions that ask for transactional memory; a compiler never uses it unasked.
    build.flag_if_supported("-mrtm");
    build.include(".").debug(false).opt_level(2).file(source);
    build
        .try_compile("dpdk_rs_inline")
        .map_err(|error| format!("cannot compile DPDK's inline functions: {error}"))
}

/// The files of `shim/`, and of each folder there that is named after a feature that is on.
fn shim_files(extension: &str, libraries: &Selection) -> Result<Vec<PathBuf>> {
    let mut files = list(Path::new("shim"))?;
    for folder in files.clone().iter().filter(|path| path.is_dir()) {
        let feature = folder.file_name().unwrap_or_default().to_string_lossy();
        if is_on(&feature) && !libraries.missing.contains(&&*feature) {
            files.extend(list(folder)?);
        }
    }
    files.retain(|path| path.extension() == Some(OsStr::new(extension)));
    Ok(files)
}
