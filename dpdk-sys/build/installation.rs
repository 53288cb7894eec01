//! The DPDK that pkg-config knows.

use std::env;
use std::path::PathBuf;

use crate::cargo::Result;

const PACKAGE: &str = "libdpdk";
const OLDEST: Release = Release {
    year: 20,
    month: 11,
};
const HOW_TO_INSTALL: &str = "\
Debian, Ubuntu: sudo apt-get install libdpdk-dev libclang-dev pkg-config
Fedora, RHEL:   sudo dnf install dpdk-devel clang-devel pkgconf
For a DPDK under another prefix, set PKG_CONFIG_PATH to the folder that holds libdpdk.pc.";

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Release {
    pub year: u32,
    pub month: u32,
}

pub struct Installation {
    pub library: pkg_config::Library,
    pub release: Release,
    pub is_static: bool,
}

impl Installation {
    pub fn find(is_static: bool) -> Result<Self> {
        let library = pkg_config::Config::new()
            .cargo_metadata(false)
            .env_metadata(true)
            .statik(is_static)
            .probe(PACKAGE)
            .map_err(|error| format!("{}\n{HOW_TO_INSTALL}", why_not_found(&error)))?;
        if let Ok(folder) = pkg_config::get_variable(PACKAGE, "pcfiledir") {
            println!("cargo::rerun-if-changed={folder}/{PACKAGE}.pc");
        }
        let version = &library.version;
        let release = Release::parse(version)
            .ok_or_else(|| format!("cannot read DPDK's version `{version}`"))?;
        if release < OLDEST {
            let Release { year, month } = OLDEST;
            return Err(format!(
                "DPDK {version} is too old: safe-dpdk needs {year}.{month} or later.\n{HOW_TO_INSTALL}"
            ));
        }
        Ok(Self {
            library,
            release,
            is_static,
        })
    }

    /// The folders of the search path that hold DPDK's own headers.
    pub fn header_folders(&self) -> impl Iterator<Item = &PathBuf> {
        self.library.include_paths.iter().filter(|folder| {
            let names = ["rte_eal.h", "rte_config.h"];
            names.iter().any(|name| folder.join(name).exists())
        })
    }

    /// The C compiler, set up for DPDK's headers.
    pub fn compiler(&self) -> cc::Build {
        let mut build = cc::Build::new();
        // Unoptimised, DPDK's inline functions are many times slower than the libraries beside them.
        build.flags(self.compiler_flags()).opt_level(3);
        build
    }

    /// What DPDK's headers need. Its own `-march` is left out: that may be `native`.
    pub fn compiler_flags(&self) -> Vec<String> {
        let mut flags = vec![
            "-D_GNU_SOURCE".to_owned(),
            "-DALLOW_EXPERIMENTAL_API".to_owned(),
            "-includerte_config.h".to_owned(),
        ];
        for path in &self.library.include_paths {
            // As a system folder, so that warnings in DPDK's headers stay out of users' builds.
            // The compiler's own folders must keep their place in its search order.
            let is_dpdk = self.header_folders().any(|folder| folder == path);
            let is_default = path.join("stdio.h").exists();
            let kind = if is_dpdk && !is_default {
                "-isystem"
            } else {
                "-I"
            };
            flags.push(format!("{kind}{}", path.display()));
        }
        if env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch.starts_with("x86")) {
            // The least that DPDK itself runs on.
            flags.push("-msse4.2".to_owned());
        }
        flags
    }
}

impl Release {
    fn parse(version: &str) -> Option<Self> {
        let mut numbers = version.split(|c: char| !c.is_ascii_digit());
        Some(Self {
            year: numbers.next()?.parse().ok()?,
            month: numbers.next()?.parse().ok()?,
        })
    }
}

fn why_not_found(error: &pkg_config::Error) -> String {
    match error {
        pkg_config::Error::Command { .. } => "DPDK was not found: pkg-config is missing.".into(),
        pkg_config::Error::ProbeFailure { output, .. }
        | pkg_config::Error::Failure { output, .. } => {
            let said = String::from_utf8_lossy(&output.stderr);
            let last = said.lines().last().unwrap_or_default();
            format!("DPDK was not found. pkg-config says: {last}")
        }
        other => format!("DPDK was not found: {other}"),
    }
}
