//! Unix sockets that keep messages apart. `std` cannot make them, but its types can use them.

use std::ffi::c_int;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

/// What DPDK calls the socket of the protocol's present version.
pub(super) const NAME: &str = "dpdk_telemetry.v2";

pub(super) struct Connection(UnixStream);

impl Connection {
    pub(super) fn to(path: &Path) -> io::Result<Self> {
        open(path, libc::connect).map(|socket| Self(socket.into()))
    }

    pub(super) fn send(&mut self, message: &str) -> io::Result<()> {
        // The kernel takes a message whole or not at all.
        self.0.write_all(message.as_bytes())
    }

    /// The next message, cut to `room` bytes.
    pub(super) fn receive(&mut self, room: usize) -> io::Result<String> {
        let mut message = vec![0; room];
        loop {
            match self.0.read(&mut message) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(len) => return Ok(String::from_utf8_lossy(&message[..len]).into_owned()),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }
}

pub(super) struct Listener(UnixListener);

impl Listener {
    pub(super) fn at(path: &Path) -> io::Result<Self> {
        let socket = open(path, libc::bind)?;
        // SAFETY: takes no pointer.
        check(unsafe { libc::listen(socket.as_raw_fd(), libc::SOMAXCONN) })?;
        Ok(Self(socket.into()))
    }

    /// Fails with [`ErrorKind::InvalidInput`] once the listener is shut down.
    pub(super) fn accept(&self) -> io::Result<Connection> {
        self.0.accept().map(|(stream, _)| Connection(stream))
    }

    pub(super) fn shut_down(&self) {
        // SAFETY: takes no pointer.
        unsafe { libc::shutdown(self.0.as_raw_fd(), libc::SHUT_RDWR) };
    }
}

type Attach = unsafe extern "C" fn(c_int, *const libc::sockaddr, libc::socklen_t) -> c_int;

fn open(path: &Path, attach: Attach) -> io::Result<OwnedFd> {
    let mut address = libc::sockaddr_un {
        sun_family: libc::AF_UNIX as _,
        sun_path: [0; 108],
    };
    let path = path.as_os_str().as_bytes();
    if path.len() >= address.sun_path.len() {
        return Err(io::Error::from_raw_os_error(libc::ENAMETOOLONG));
    }
    for (place, &byte) in address.sun_path.iter_mut().zip(path) {
        *place = byte as _;
    }
    let kind = libc::SOCK_SEQPACKET | libc::SOCK_CLOEXEC;
    // SAFETY: the descriptor is new, so nothing else owns it.
    let socket = unsafe { OwnedFd::from_raw_fd(check(libc::socket(libc::AF_UNIX, kind, 0))?) };
    let (place, size) = ((&raw const address).cast(), size_of_val(&address) as _);
    // SAFETY: `bind` and `connect` only read the address, whose size this is.
    check(unsafe { attach(socket.as_raw_fd(), place, size) })?;
    Ok(socket)
}

fn check(status: c_int) -> io::Result<c_int> {
    if status < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(status)
}
