//! The socket that clients reach, and a thread for each of them.

use std::fs::{self, DirBuilder};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, thread};

use super::socket::{self, Connection, Listener};
use super::{builtin, protocol};
use crate::runtime::fork;
use crate::{Eal, Error, Result, ffi};

/// As in DPDK.
const MOST_CLIENTS: usize = 10;

static SERVER: Mutex<Option<Server>> = Mutex::new(None);

/// It holds no [`Eal`], which would then never end.
struct Server {
    path: PathBuf,
    listener: Arc<Listener>,
}

impl Drop for Server {
    fn drop(&mut self) {
        // In this order, or the path could be a newer process's by then.
        let _ = fs::remove_file(&self.path);
        self.listener.shut_down();
    }
}

/// Answers telemetry clients until the EAL ends, and gives the path of the socket. If the server
/// runs already, it only gives the path.
///
/// The socket is where DPDK's would be: `dpdk-telemetry.py -f PREFIX` finds it, with `-i 1` and so
/// on for further processes that have the same prefix.
///
/// ```
/// use dpdk::{Eal, eal::EalArgs, telemetry};
///
/// let args = EalArgs::parse(["--file-prefix=my_program", "--no-shconf"])?;
/// let eal = Eal::builder().args(args).init()?;
/// let socket = telemetry::serve(&eal)?;
/// assert!(socket.exists());
/// drop(eal);
/// assert!(!socket.exists());
/// # Ok::<(), dpdk::Error>(())
/// ```
///
/// # Errors
/// If the socket or its folder cannot be made.
#[doc(alias = "rte_telemetry_init")]
pub fn serve(eal: &Eal) -> Result<PathBuf> {
    let mut running = ffi::lock(&SERVER);
    if let Some(server) = &*running {
        return Ok(server.path.clone());
    }
    let folder = runtime_folder(eal);
    let failed = |error: io::Error| {
        let operation = format_args!("serve telemetry in {}", folder.display());
        Error::call(operation, error.raw_os_error().unwrap_or(libc::EIO))
    };
    let server = listen(&folder).map_err(failed)?;
    let _restores_affinity = eal.unpin_thread()?;
    // SAFETY: the EAL runs. The threads made below inherit this, DPDK's too.
    unsafe { dpdk_sys::dpdk_rs_avoid_lcores() };
    builtin::start(eal, &folder)?;
    let listener = server.listener.clone();
    spawn(move || admit_clients(&listener)).map_err(failed)?;
    // SAFETY: the function takes nothing, and cannot unwind.
    unsafe { libc::atexit(remove_socket) };
    Ok(running.insert(server).path.clone())
}

/// After this no query reaches DPDK.
pub(crate) fn stop() {
    ffi::lock(&SERVER).take();
    builtin::stop();
}

/// For a program that never drops its last `Eal`.
extern "C" fn remove_socket() {
    // A fork shares the listener with its parent, which goes on serving.
    if !fork::is_child()
        && let Ok(mut running) = SERVER.try_lock()
    {
        running.take();
    }
}

fn runtime_folder(eal: &Eal) -> PathBuf {
    // SAFETY: DPDK returns a static string, which is fixed once the EAL runs.
    let folder = unsafe { ffi::owned_string(dpdk_sys::rte_eal_get_runtime_dir()) };
    if !folder.is_empty() {
        return folder.into();
    }
    // With `--no-shconf` DPDK may have chosen none. This is where its clients look.
    // SAFETY: takes nothing.
    let base = match unsafe { libc::getuid() } {
        0 => "/var/run".into(),
        _ => env::var_os("XDG_RUNTIME_DIR").unwrap_or("/tmp".into()),
    };
    let prefix = eal.args().values("--file-prefix").next().unwrap_or("rte");
    Path::new(&base).join("dpdk").join(prefix)
}

/// Takes the first of the names `NAME`, `NAME:1`, ... that no live process has.
fn listen(folder: &Path) -> io::Result<Server> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)?;
    for instance in 0..i16::MAX {
        let path = match instance {
            0 => folder.join(socket::NAME),
            _ => folder.join(format!("{}:{instance}", socket::NAME)),
        };
        if Connection::to(&path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused) {
            // Left by a process that was killed.
            let _ = fs::remove_file(&path);
        }
        match Listener::at(&path).map(Arc::new) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {}
            listener => return listener.map(|listener| Server { path, listener }),
        }
    }
    Err(io::Error::from_raw_os_error(libc::EADDRINUSE))
}

fn admit_clients(listener: &Listener) {
    let seats = Arc::new(());
    loop {
        match listener.accept() {
            Ok(client) if Arc::strong_count(&seats) <= MOST_CLIENTS => {
                let seat = seats.clone();
                // With no thread the client is dropped, and sees that.
                let _ = spawn(move || drop((converse(client), seat)));
            }
            Ok(_one_too_many) => {}
            Err(error) if error.kind() == ErrorKind::InvalidInput => return,
            // Out of descriptors, for now.
            Err(_) => thread::sleep(Duration::from_millis(100)),
        }
    }
}

fn converse(mut client: Connection) -> io::Result<()> {
    client.send(&protocol::greeting())?;
    loop {
        let request = client.receive(protocol::LONGEST_REQUEST)?;
        client.send(&protocol::reply(&request))?;
    }
}

fn spawn(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let thread = thread::Builder::new().name("telemetry".into());
    thread.spawn(work).map(drop)
}
