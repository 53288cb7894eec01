//! A telemetry client.

use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::Value;

pub struct Client {
    socket: UnixStream,
    pub greeting: Value,
}

impl Client {
    /// `None` if the server does not take it.
    pub fn connect(path: &Path) -> Option<Self> {
        let mut address = libc::sockaddr_un {
            sun_family: libc::AF_UNIX as _,
            sun_path: [0; 108],
        };
        for (place, byte) in address
            .sun_path
            .iter_mut()
            .zip(path.to_str().unwrap().bytes())
        {
            *place = byte as _;
        }
        // SAFETY: the descriptor is new, and the size is the address's.
        let socket = unsafe {
            let socket = libc::socket(libc::AF_UNIX, libc::SOCK_SEQPACKET | libc::SOCK_CLOEXEC, 0);
            assert!(socket >= 0);
            let status = libc::connect(
                socket,
                (&raw const address).cast(),
                size_of_val(&address) as _,
            );
            Some(UnixStream::from_raw_fd(socket)).filter(|_| status == 0)?
        };
        let greeting = receive(&socket, 1024)?;
        Some(Self { socket, greeting })
    }

    /// The value in the reply, which must be JSON that has the command as its one key.
    pub fn ask(&mut self, request: &str) -> Value {
        self.socket.write_all(request.as_bytes()).unwrap();
        let room = self.greeting["max_output_len"].as_u64().unwrap();
        let reply = receive(&self.socket, room as usize).unwrap();
        let command = request.split(',').next().unwrap();
        assert!(reply.as_object().unwrap().keys().eq([command]), "{reply}");
        reply[command].clone()
    }
}

fn receive(mut socket: &UnixStream, room: usize) -> Option<Value> {
    let mut bytes = vec![0; room];
    let len = socket.read(&mut bytes).ok().filter(|&len| len > 0)?;
    Some(serde_json::from_slice(&bytes[..len]).unwrap())
}
