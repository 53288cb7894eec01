//! Tells Cargo what to link. Only libraries and search paths reach a dependent's link line, so
//! everything is said in those terms.

use std::collections::HashSet;
use std::path::Path;

use crate::installation::Installation;

pub fn emit(dpdk: &Installation) {
    for path in &dpdk.library.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    if dpdk.is_static {
        emit_static(dpdk);
        return;
    }
    // A shared EAL loads the drivers from its plug-in folder, whatever `--as-needed` drops.
    for library in &dpdk.library.libs {
        println!("cargo::rustc-link-lib={library}");
    }
    if cfg!(feature = "ring-driver") {
        println!("cargo::rustc-link-lib=rte_net_ring");
    }
    if cfg!(feature = "bond-driver") {
        println!("cargo::rustc-link-lib=rte_net_bond");
    }
}

fn emit_static(dpdk: &Installation) {
    let mut seen = HashSet::new();
    for library in dpdk.library.libs.iter().filter(|name| seen.insert(*name)) {
        let archive = library.strip_prefix(":lib");
        if let Some(name) = archive.and_then(|name| name.strip_suffix(".a")) {
            // Nothing refers to a driver: it registers itself from a constructor.
            println!("cargo::rustc-link-lib=static:+whole-archive,-bundle={name}");
        } else if !library.starts_with("rte_") && is_installed(dpdk, library) {
            println!("cargo::rustc-link-lib={library}");
        }
    }
    // GCC 16 links this unasked, so DPDK leaves it off the list; rustc turns such defaults off.
    if is_installed(dpdk, "atomic") {
        println!("cargo::rustc-link-lib=atomic");
    }
}

/// The list also names what DPDK's dependencies would need if they were static. They stay shared,
/// so such a library may be absent.
fn is_installed(dpdk: &Installation, library: &str) -> bool {
    ["so", "a"].iter().any(|extension| {
        let file = format!("lib{library}.{extension}");
        let mut folders = dpdk.library.link_paths.iter();
        folders.any(|folder| folder.join(&file).exists()) || compiler_finds(&file)
    })
}

fn compiler_finds(file: &str) -> bool {
    let mut compiler = cc::Build::new().get_compiler().to_command();
    let answer = compiler.arg(format!("-print-file-name={file}")).output();
    answer.is_ok_and(|out| Path::new(String::from_utf8_lossy(&out.stdout).trim()).is_absolute())
}
