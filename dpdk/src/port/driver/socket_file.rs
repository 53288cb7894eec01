//! The file of a Unix socket that a driver listens on.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixDatagram;

use crate::{Error, Result};

/// For a driver that removes the file when it fails to listen, whoever's that is.
pub(super) fn require_free(path: &str) -> Result<()> {
    remove_if_stale(path);
    match fs::symlink_metadata(path) {
        Ok(_) => Err(
            Error::call(format_args!("listen on `{path}`"), libc::EADDRINUSE)
                .diagnosed("another process listens there, or the file is not a socket"),
        ),
        Err(_) => Ok(()),
    }
}

/// Removes the file if it is a socket that no process has open, as one that was killed leaves it.
/// Drivers fail to listen while it is there.
pub(super) fn remove_if_stale(path: &str) {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
    // A live listener is of another type. It gives a different error, and sees no connection.
    let connect = || UnixDatagram::unbound()?.connect(path);
    if is_socket && connect().is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused) {
        // If this fails, the driver says that the address is in use.
        let _ = fs::remove_file(path);
    }
}
