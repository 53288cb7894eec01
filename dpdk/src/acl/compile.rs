//! Compiling rules within limits, and saying which limit stopped it.

use super::context::{Context, Method};
use super::process_memory;
use super::raw::RawRules;
use crate::{Eal, Error, Result, SocketId, ffi, heap};

const MIB: usize = 1 << 20;
/// DPDK takes its working memory in blocks of this size.
const BLOCK: usize = 8 * MIB;
/// DPDK splits the rules when one adds 2048 nodes, so a rule rarely takes more than this.
const MOST_PER_RULE: usize = MIB;
/// Fewer rules than this are compiled too quickly to be worth a trial.
const LEAST_ON_TRIAL: usize = 64;

#[derive(Debug, Clone, Default)]
pub(super) struct Settings {
    pub(super) socket: Option<SocketId>,
    pub(super) method: Method,
    pub(super) max_bytes: usize,
    pub(super) max_build_bytes: Option<usize>,
}

/// `None` if there are no rules.
pub(super) fn compile(eal: &Eal, settings: &Settings, rules: &RawRules) -> Result<Option<Context>> {
    if rules.len() == 0 {
        return Ok(None);
    }
    let job = Job {
        eal,
        settings,
        rules,
    };
    job.try_parts()?;
    job.build(rules.len(), settings.max_bytes).map(Some)
}

struct Job<'a> {
    eal: &'a Eal,
    settings: &'a Settings,
    rules: &'a RawRules,
}

impl Job<'_> {
    /// Compiles ever larger parts, since DPDK looks at no limit until it has done all the work.
    fn try_parts(&self) -> Result<()> {
        let (total, max_bytes) = (self.rules.len(), self.settings.max_bytes);
        let Some(most_halvings) = (total / LEAST_ON_TRIAL).checked_ilog2() else {
            return Ok(());
        };
        let limit = (self.settings.max_build_bytes).or_else(process_memory::available);
        let limit = limit.unwrap_or(usize::MAX);
        let mut worst_case = total.saturating_mul(MOST_PER_RULE);
        for halvings in (1..=most_halvings).rev() {
            if worst_case <= limit && (max_bytes == 0 || worst_case <= max_bytes) {
                break;
            }
            // A part can have somewhat larger tables than the whole, if DPDK splits it differently.
            let part = || {
                self.build(total >> halvings, max_bytes.saturating_mul(2))
                    .map(drop)
            };
            let (outcome, used) = process_memory::growth_during(part);
            outcome?;
            if used.saturating_sub(BLOCK) > limit / 2 {
                return Err(self.failure(libc::ENOMEM).diagnosed(format_args!(
                    "the first {} alone took {} MiB of the process's own memory, and the limit \
                     for all is {} MiB: raise `max_build_bytes`, or have fewer rules that overlap",
                    total >> halvings,
                    used / MIB,
                    limit / MIB,
                )));
            }
            // As if memory grew with the square of the number of rules.
            worst_case = worst_case.min((used + BLOCK).saturating_mul(1 << (2 * halvings)));
        }
        Ok(())
    }

    fn build(&self, count: usize, max_bytes: usize) -> Result<Context> {
        let Settings { socket, method, .. } = *self.settings;
        let mut context = Context::new(self.eal, socket, method, self.rules, count)?;
        // SAFETY: it was just made from these rules.
        match ffi::collect_errors(|| unsafe { context.build(self.rules, max_bytes) }) {
            (0, _) => Ok(context),
            (status, log) => Err(self.explain(-status, log)),
        }
    }

    fn failure(&self, errno: i32) -> Error {
        let operation = format_args!("compile an ACL of {} rules", self.rules.len());
        Error::call(operation, errno)
    }

    /// DPDK gives `ENOMEM` for three causes, and only its log tells them apart.
    fn explain(&self, errno: i32, log: String) -> Error {
        let for_tables = log.split_once("allocation of ");
        let for_tables = for_tables.and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
        let error = self.failure(errno).logged(log);
        if let Some(bytes) = for_tables {
            let request = heap::Request {
                eal: self.eal,
                socket: self.settings.socket,
                what: &"an ACL's tables",
                bytes,
            };
            return request.shortage(error);
        }
        error.remedy(|errno, log| match errno {
            libc::ERANGE => Some("its tables are over `max_bytes`: raise that"),
            libc::ENOMEM if log.contains("number of tries") => Some(
                "the rules overlap too much for DPDK: have fewer, or split them over two lists",
            ),
            libc::ENOMEM if log.contains("tb_pool") => Some(
                "the process's own memory ran out, not the EAL's: raise the process's limit, \
                 or have fewer rules that overlap",
            ),
            libc::ENOMEM => Some("either the process or the EAL is out of memory"),
            _ => None,
        })
    }
}
