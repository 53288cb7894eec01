//! Finds DPDK, generates its bindings, compiles the shim and says what to link.

mod bindings;
mod installation;
mod link;

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use installation::Installation;

/// A failure, worded for whoever runs `cargo build`.
type Result<T> = std::result::Result<T, String>;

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
    bindings::generate(&dpdk, &shim_files("h")?)?;
    compile_shim(&dpdk)?;
    link::emit(&dpdk);

    println!("cargo::rustc-env=DPDK_VERSION={}", dpdk.library.version);
    println!("cargo::metadata=version={}", dpdk.library.version);
    println!("cargo::metadata=version_year={}", dpdk.release.year);
    println!("cargo::metadata=version_month={}", dpdk.release.month);
    let include = env::join_paths(&dpdk.library.include_paths).map_err(|e| e.to_string())?;
    println!("cargo::metadata=include={}", include.display());
    Ok(())
}

fn compile_shim(dpdk: &Installation) -> Result<()> {
    let mut build = cc::Build::new();
    for flag in dpdk.compiler_flags() {
        build.flag(flag);
    }
    // Unoptimised, DPDK's inline functions are many times slower than the libraries beside them.
    build.opt_level(3).files(shim_files("c")?);
    build
        .try_compile("dpdk_rs_shim")
        .map_err(|error| format!("cannot compile the C shim: {error}"))
}

/// The files of `shim/`, and of each folder there that is named after a feature that is on.
fn shim_files(extension: &str) -> Result<Vec<PathBuf>> {
    let mut files = list(Path::new("shim"))?;
    for folder in files.clone().iter().filter(|path| is_wanted(path)) {
        files.extend(list(folder)?);
    }
    files.retain(|path| path.extension() == Some(OsStr::new(extension)));
    Ok(files)
}

fn is_wanted(folder: &Path) -> bool {
    let feature = folder.file_name().unwrap_or_default().to_string_lossy();
    let variable = format!("CARGO_FEATURE_{}", feature.to_uppercase().replace('-', "_"));
    folder.is_dir() && env::var_os(variable).is_some()
}

fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder)
        .map_err(|error| format!("cannot list {}: {error}", folder.display()))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    Ok(paths)
}
