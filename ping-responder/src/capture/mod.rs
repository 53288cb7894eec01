//! The capture files that the command line names.

mod input;
mod reader;
mod writer;

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use anyhow::{Result, ensure};

pub use dpdk::capture::{Direction, Frame};
pub use input::InputName;
pub use reader::{Reader, Step};
pub use writer::Writer;

/// Refuses an `output` that is the file or pipe `other`, by whatever name or link.
pub fn refuse_to_overwrite(output: &Path, other: &Path, role: &str) -> Result<()> {
    if let (Ok(a), Ok(b)) = (fs::metadata(output), fs::metadata(other)) {
        ensure!(
            a.file_type().is_char_device() || (a.dev(), a.ino()) != (b.dev(), b.ino()),
            "writing {} would overwrite {role}, {}: name another file",
            output.display(),
            other.display(),
        );
    }
    Ok(())
}
