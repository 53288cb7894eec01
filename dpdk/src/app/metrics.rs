//! A small HTTP server for Prometheus. One thread serves all clients and waits for none of them.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::handle::App;
use super::monitor::Monitor;
use crate::runtime::fork;
use crate::{Error, Result};

/// One more client takes the place of the oldest.
const MOST_CLIENTS: usize = 32;
const LONGEST_REQUEST: usize = 8192;
const LONGEST_VISIT: Duration = Duration::from_secs(10);

/// Serves an app's [totals](super::Totals::to_prometheus) at `/metrics` until it is dropped.
///
/// It speaks plain HTTP and has no access control. A client that is slow holds up neither the
/// workers nor other clients, and is cut off after 10 seconds.
///
/// Needs the `metrics` feature.
///
/// ```
/// # let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
/// let app = dpdk::app::App::builder().start(&eal)?;
/// let server = app.serve_metrics(0)?; // 0 takes any free TCP port.
/// println!("curl http://{}/metrics", server.address());
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "the metrics are served only until this is dropped"]
pub struct MetricsServer {
    address: SocketAddr,
    /// Shutting the socket down ends the thread.
    thread: Option<(UnixStream, JoinHandle<()>)>,
}

impl App {
    /// Serves the totals to Prometheus on this TCP port of `127.0.0.1`, so only to this machine.
    ///
    /// Needs the `metrics` feature.
    ///
    /// # Errors
    /// If the port is in use, or needs a privilege.
    pub fn serve_metrics(&self, tcp_port: u16) -> Result<MetricsServer> {
        self.serve_metrics_on((Ipv4Addr::LOCALHOST, tcp_port).into())
    }

    /// Like [`App::serve_metrics`], on any address of the kernel.
    ///
    /// Needs the `metrics` feature.
    ///
    /// # Errors
    /// If the address is in use, or is not one of this machine's.
    pub fn serve_metrics_on(&self, address: SocketAddr) -> Result<MetricsServer> {
        let _inherited = self.eal().unpin_thread()?;
        let start = || {
            let (listener, monitor) = (TcpListener::bind(address)?, self.monitor.clone());
            listener.set_nonblocking(true)?;
            let (address, (ours, theirs)) = (listener.local_addr()?, UnixStream::pair()?);
            let thread = thread::Builder::new().name("dpdk-metrics".into());
            let thread = thread.spawn(move || serve(&listener, &theirs, &monitor))?;
            let thread = Some((ours, thread));
            Ok(MetricsServer { address, thread })
        };
        start().map_err(|error: io::Error| {
            let errno = error.raw_os_error().unwrap_or(libc::EIO);
            Error::call(format_args!("serve metrics on {address}"), errno)
        })
    }
}

impl MetricsServer {
    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for MetricsServer {
    fn drop(&mut self) {
        match self.thread.take() {
            Some((socket, thread)) if !fork::is_child() => {
                let _ = socket.shutdown(Shutdown::Both);
                let _ = thread.join();
            }
            of_the_parent => std::mem::forget(of_the_parent),
        }
    }
}

fn serve(listener: &TcpListener, ended: &UnixStream, monitor: &Monitor) {
    let mut clients = Vec::<Client>::new();
    loop {
        let fixed = [ended.as_raw_fd(), listener.as_raw_fd()].map(|fd| (fd, libc::POLLIN));
        let watch = |(fd, events)| libc::pollfd {
            fd,
            events,
            revents: 0,
        };
        let interests = fixed
            .into_iter()
            .chain(clients.iter().map(Client::interest));
        let mut watched = Vec::from_iter(interests.map(watch));
        let timeout_ms = if clients.is_empty() { -1 } else { 1000 };
        // SAFETY: the entries are ours, and the count is theirs.
        unsafe { libc::poll(watched.as_mut_ptr(), watched.len() as _, timeout_ms) };
        if watched[0].revents != 0 {
            return;
        }
        clients.retain_mut(|client| {
            let must_wait = |error: io::Error| {
                matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
            };
            client.advance(monitor).is_err_and(must_wait) && client.came.elapsed() < LONGEST_VISIT
        });
        match listener
            .accept()
            .and_then(|(socket, _)| Client::new(socket))
        {
            Ok(client) => {
                clients.drain(..usize::from(clients.len() == MOST_CLIENTS));
                clients.push(client);
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            // With no descriptor left, the listener stays ready.
            Err(_) => thread::sleep(Duration::from_millis(50)),
        }
    }
}

struct Client {
    socket: TcpStream,
    came: Instant,
    request: Vec<u8>,
    /// What is left to write.
    response: Option<Vec<u8>>,
}

impl Client {
    fn new(socket: TcpStream) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self {
            socket,
            came: Instant::now(),
            request: Vec::new(),
            response: None,
        })
    }

    fn interest(&self) -> (i32, i16) {
        let events = if self.response.is_some() {
            libc::POLLOUT
        } else {
            libc::POLLIN
        };
        (self.socket.as_raw_fd(), events)
    }

    /// Goes on until the client is served, or its socket would block.
    fn advance(&mut self, monitor: &Monitor) -> io::Result<()> {
        loop {
            match &mut self.response {
                Some(rest) if rest.is_empty() => return Ok(()),
                Some(rest) => drop(rest.drain(..self.socket.write(rest)?)),
                None => {
                    let mut bytes = [0; 1024];
                    match self.socket.read(&mut bytes)? {
                        0 => return Ok(()),
                        len => self.request.extend(&bytes[..len]),
                    }
                    self.response = respond(&self.request, monitor).map(String::into_bytes);
                }
            }
        }
    }
}

/// `None` until the whole head of the request is there.
fn respond(request: &[u8], monitor: &Monitor) -> Option<String> {
    let request = String::from_utf8_lossy(request);
    let is_whole = request.contains("\n\r\n") || request.contains("\n\n");
    let mut words = request.split_ascii_whitespace();
    let (method, path) = (
        words.next(),
        words.next().and_then(|it| it.split('?').next()),
    );
    let (status, body) = match (method, path) {
        _ if request.len() > LONGEST_REQUEST => ("431 Request Header Fields Too Large", None),
        _ if !is_whole => return None,
        (Some("GET" | "HEAD"), Some("/metrics")) => match monitor.totals() {
            Some(totals) => ("200 OK", Some(totals.to_prometheus())),
            None => ("503 Service Unavailable", None),
        },
        (Some("GET" | "HEAD"), _) => ("404 Not Found", Some("Try /metrics.\n".into())),
        _ => ("501 Not Implemented", None),
    };
    let body = body.unwrap_or_default();
    Some(format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == Some("HEAD") { "" } else { &body }
    ))
}
