//! Commands made of closures.

use std::mem;
use std::sync::{Arc, Mutex};

use serde::Serialize;

use super::commands::{Answer, Listing};
use super::protocol;
use crate::{Error, Result, ffi};

/// DPDK's limit, which clients may rely on.
const LONGEST_NAME: usize = 55;

/// A command from [`register`], which is answered until this is dropped.
///
/// Needs the `telemetry` feature.
#[derive(Debug)]
#[must_use = "the command is answered only until this is dropped"]
pub struct Registration {
    listing: Option<Listing>,
}

impl Drop for Registration {
    /// Removes the command.
    fn drop(&mut self) {
        self.listing = None;
    }
}

/// Adds a command, before or after the server [starts](super::serve).
///
/// `answer` is given what the client wrote after the first comma, and runs on that client's thread.
/// Its value is sent as JSON. The client gets `null` for `None`, for a panic, and for a reply of
/// over 64 KiB.
///
/// Needs the `telemetry` feature.
///
/// ```
/// use std::collections::BTreeMap;
/// use std::sync::atomic::{AtomicU64, Ordering};
///
/// static FORWARDED: AtomicU64 = AtomicU64::new(0);
///
/// let _counters = dpdk::telemetry::register("/router/counters", "Packets so far", |_| {
///     BTreeMap::from([("forwarded", FORWARDED.load(Ordering::Relaxed))])
/// })?;
/// # Ok::<(), dpdk::Error>(())
/// ```
///
/// # Errors
/// [`Error::Setting`] if the name is taken, or is not a `/` and up to 54 letters, digits, `_` and `/`.
#[doc(alias = "rte_telemetry_register_cmd", alias = "rte_tel_data")]
pub fn register<T: Serialize>(
    name: &str,
    help: &str,
    answer: impl Fn(Option<&str>) -> T + Send + Sync + 'static,
) -> Result<Registration> {
    let command = name.to_owned();
    let answer = move |parameters: Option<&str>| to_json(&command, || answer(parameters));
    insert(name, help, Arc::new(answer))
}

/// Like [`register`], for an `answer` that borrows: the command lasts while `work` runs. Queries are
/// answered one at a time, and this returns only once the last has been.
///
/// Needs the `telemetry` feature.
///
/// ```
/// let eal = dpdk::Eal::builder().init()?;
/// let pool = dpdk::Mempool::new(&eal, 1023)?;
///
/// let in_use = |_: Option<&str>| pool.in_use();
/// dpdk::telemetry::register_during("/router/mbufs", "Mbufs in use", in_use, || {
///     // The poll loop.
/// })?;
/// # Ok::<(), dpdk::Error>(())
/// ```
///
/// # Errors
/// As [`register`]. Then `work` does not run.
pub fn register_during<T: Serialize, R>(
    name: &str,
    help: &str,
    mut answer: impl FnMut(Option<&str>) -> T + Send,
    work: impl FnOnce() -> R,
) -> Result<R> {
    let mut answer = |parameters: Option<&str>| to_json(name, || answer(parameters));
    // SAFETY: only the lifetime changes. The reference is used under the loan's lock alone, and
    // `loan`, which no caller can forget, takes it out before `answer` is dropped.
    let lent = unsafe { mem::transmute::<Lent<'_>, Lent<'static>>(&mut answer) };
    let loan = Loan(Arc::new(Mutex::new(Some(lent))));
    let shared = loan.0.clone();
    let relay = move |parameters: Option<&str>| ffi::lock(&shared).as_mut()?(parameters);
    let _registered = insert(name, help, Arc::new(relay))?;
    Ok(work())
}

type Lent<'a> = &'a mut (dyn FnMut(Option<&str>) -> Option<String> + Send + 'a);

/// Ends, when it is dropped, as soon as no query is under way.
struct Loan(Arc<Mutex<Option<Lent<'static>>>>);

impl Drop for Loan {
    fn drop(&mut self) {
        *ffi::lock(&self.0) = None;
    }
}

fn insert(name: &str, help: &str, answer: Arc<Answer>) -> Result<Registration> {
    let refuse = |why: &str| Error::setting("a telemetry command", format_args!("{name:?}"), why);
    let is_allowed = |it: char| it.is_ascii_alphanumeric() || "_/".contains(it);
    if !name.starts_with('/') || name.len() > LONGEST_NAME || !name.chars().all(is_allowed) {
        return Err(refuse(
            "it must be `/` and up to 54 letters, digits, `_` and `/`",
        ));
    }
    let is_basic = protocol::BASIC.iter().any(|&(basic, _)| basic == name);
    if is_basic || name.starts_with("/eal/") || name.starts_with("/ethdev/") {
        return Err(refuse("that name is DPDK's"));
    }
    let listing =
        Listing::add(name, help, answer).ok_or_else(|| refuse("it is registered already"));
    let listing = Some(listing?);
    Ok(Registration { listing })
}

fn to_json<T: Serialize>(command: &str, value: impl FnOnce() -> T) -> Option<String> {
    let mut json = Err("it panicked".to_owned());
    ffi::swallow_panic(|| json = serde_json::to_string(&value()).map_err(|it| it.to_string()));
    let warn = |why: &String| {
        let line = format_args!("telemetry's {command} failed: {why}");
        crate::runtime::log::report(log::Level::Warn, line);
    };
    json.inspect_err(warn).ok()
}
