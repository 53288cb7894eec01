//! `rte_acl_ctx`: the compiled rules of one IP version.

use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::slice;

use dpdk_sys::{self as sys, rte_acl_ctx};

use super::layout::{RawRule, Version};
use super::rule::Terms;
use crate::{Eal, Error, Result, SocketId, ffi, heap};

/// The instructions that classify.
#[doc(alias = "rte_acl_classify_alg")]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// The widest that the processor has, within the EAL's `--force-max-simd-bitwidth`.
    #[default]
    Best,
    /// No vectors.
    Scalar,
    /// x86's 128-bit vectors.
    Sse,
    /// x86's 256-bit vectors.
    Avx2,
    /// AVX-512 on 256-bit vectors.
    Avx512x16,
    /// AVX-512 on 512-bit vectors, which the EAL allows only when told to.
    Avx512x32,
    /// Arm's vectors.
    Neon,
}

impl Method {
    fn to_raw(self) -> sys::rte_acl_classify_alg {
        match self {
            Self::Best => sys::RTE_ACL_CLASSIFY_DEFAULT,
            Self::Scalar => sys::RTE_ACL_CLASSIFY_SCALAR,
            Self::Sse => sys::RTE_ACL_CLASSIFY_SSE,
            Self::Avx2 => sys::RTE_ACL_CLASSIFY_AVX2,
            Self::Avx512x16 => sys::RTE_ACL_CLASSIFY_AVX512X16,
            Self::Avx512x32 => sys::RTE_ACL_CLASSIFY_AVX512X32,
            Self::Neon => sys::RTE_ACL_CLASSIFY_NEON,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Settings {
    pub(super) socket: Option<SocketId>,
    pub(super) method: Method,
    pub(super) max_bytes: usize,
}

pub(super) struct Context {
    raw: NonNull<rte_acl_ctx>,
    _eal: Eal,
}

// SAFETY: the context keeps nothing by thread.
unsafe impl Send for Context {}
// SAFETY: once it is built, it is only read.
unsafe impl Sync for Context {}

impl Context {
    /// `None` if none of the rules, which are checked and come best first, is for this version.
    pub(super) fn build(
        eal: &Eal,
        settings: &Settings,
        version: Version,
        terms: &[Terms],
    ) -> Result<Option<Self>> {
        let rules = version.rules(terms);
        if rules.is_empty() {
            return Ok(None);
        }
        let name = ffi::c_string("a list's name", &ffi::unique_name("acl"), 27)?;
        let request = heap::Request {
            eal,
            socket: settings.socket,
            what: &format_args!("an ACL of {} rules", terms.len()),
            bytes: size_of_val(&*rules) as u64,
        };
        let raw = request.allocate(|socket_id| {
            let parameters = sys::rte_acl_param {
                name: name.as_ptr(),
                socket_id,
                rule_size: size_of::<RawRule>() as u32,
                max_rule_num: rules.len() as u32,
            };
            // SAFETY: the EAL runs, the name is a C string and new, and the sizes' product fits.
            unsafe { sys::rte_acl_create(&parameters) }
        })?;
        let context = Self {
            raw,
            _eal: eal.clone(),
        };
        // SAFETY: the context is ours alone. DPDK checks the method against the processor.
        if unsafe { sys::rte_acl_set_ctx_classify(raw.as_ptr(), settings.method.to_raw()) } != 0 {
            let limit =
                "the processor, this build of DPDK or --force-max-simd-bitwidth rules it out";
            let method = format_args!("{:?}", settings.method);
            return Err(Error::setting("the ACL method", method, limit));
        }

        let fields = version.fields();
        let categories = terms.iter().fold(0, |all, it| all | it.categories);
        let mut config = sys::rte_acl_config {
            num_categories: u32::BITS - categories.leading_zeros(),
            num_fields: fields.len() as u32,
            max_size: settings.max_bytes,
            ..Default::default()
        };
        config.defs[..fields.len()].copy_from_slice(&fields);
        // SAFETY: the context is ours alone, and was made for these rules. DPDK copies both.
        let built = ffi::status(format_args!("compile {}", request.what), || unsafe {
            match sys::rte_acl_add_rules(raw.as_ptr(), rules.as_ptr().cast(), rules.len() as u32) {
                0 => sys::rte_acl_build(raw.as_ptr(), &config),
                failed => failed,
            }
        });
        built.map(|_| Some(context)).map_err(|error| {
            error.remedy(|errno, _| match errno {
                libc::ERANGE => Some("its tables are over `max_bytes`: raise that"),
                libc::ENOMEM => Some("give the EAL more memory, or have fewer rules that overlap"),
                _ => None,
            })
        })
    }

    #[inline(always)]
    pub(super) fn as_ptr(&self) -> *mut rte_acl_ctx {
        self.raw.as_ptr()
    }

    /// Gives `categories` results for each key.
    ///
    /// # Safety
    /// Each key points to a whole one of this context's version. `categories` is 1, 4, 8, 12 or 16.
    #[inline(always)]
    pub(super) unsafe fn classify<'a>(
        &self,
        keys: &mut [MaybeUninit<*const u8>],
        categories: usize,
        results: &'a mut [MaybeUninit<u32>],
    ) -> &'a [u32] {
        let results = &mut results[..keys.len() * categories];
        let (first, count) = (results.as_mut_ptr().cast(), keys.len() as u32);
        // SAFETY: the caller's promise, with which DPDK cannot fail, and writes every result.
        unsafe {
            sys::rte_acl_classify(
                self.as_ptr(),
                keys.as_mut_ptr().cast(),
                first,
                count,
                categories as u32,
            );
            slice::from_raw_parts(first, results.len())
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL, and nothing else refers to the context.
        unsafe { sys::rte_acl_free(self.as_ptr()) }
    }
}
