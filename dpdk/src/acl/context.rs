//! `rte_acl_ctx`: the compiled rules for one layout of keys.

use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::slice;

use dpdk_sys::{self as sys, rte_acl_ctx};

use super::raw::RawRules;
use super::rule::Category;
use crate::{Eal, Error, Result, SocketId, ffi, heap};

/// Twice what the widest vector method takes at a time.
pub(super) const MOST_AT_ONCE: usize = 64;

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

pub(super) struct Context {
    raw: NonNull<rte_acl_ctx>,
    _eal: Eal,
}

// SAFETY: the context keeps nothing by thread.
unsafe impl Send for Context {}
// SAFETY: once it is built, it is only read.
unsafe impl Sync for Context {}

impl Context {
    /// Holds the first `count` rules, and is not built yet.
    pub(super) fn new(
        eal: &Eal,
        socket: Option<SocketId>,
        method: Method,
        rules: &RawRules,
        count: usize,
    ) -> Result<Self> {
        // DPDK works out their size in 32 bits.
        let most = rules.len().min(u32::MAX as usize / rules.rule_size());
        let count = heap::count("the number of ACL rules", count, most as u32)?;
        let name = ffi::c_string("a list's name", &ffi::unique_name("acl"), 27)?;
        let request = heap::Request {
            eal,
            socket,
            what: &format_args!("an ACL of {count} rules"),
            bytes: u64::from(count) * rules.rule_size() as u64,
        };
        let raw = request.allocate(|socket_id| {
            let parameters = sys::rte_acl_param {
                name: name.as_ptr(),
                socket_id,
                rule_size: rules.rule_size() as u32,
                max_rule_num: count,
            };
            // SAFETY: the EAL runs, the name is a C string and new, and the sizes' product fits.
            unsafe { sys::rte_acl_create(&parameters) }
        })?;
        let context = Self {
            raw,
            _eal: eal.clone(),
        };
        // SAFETY: the context is ours alone. DPDK checks the method against the processor.
        if unsafe { sys::rte_acl_set_ctx_classify(raw.as_ptr(), method.to_raw()) } != 0 {
            let limit =
                "the processor, this build of DPDK or --force-max-simd-bitwidth rules it out";
            return Err(Error::setting(
                "the ACL method",
                format_args!("{method:?}"),
                limit,
            ));
        }
        // SAFETY: the context is ours alone, and was made for that many of these. DPDK copies them.
        ffi::status("add the rules to an ACL", || unsafe {
            sys::rte_acl_add_rules(raw.as_ptr(), rules.as_ptr(), count)
        })?;
        Ok(context)
    }

    /// Gives DPDK's status, which is 0 or `-errno`.
    ///
    /// # Safety
    /// It was made from these rules.
    pub(super) unsafe fn build(&mut self, rules: &RawRules, max_bytes: usize) -> i32 {
        let mut config = sys::rte_acl_config {
            num_categories: u32::BITS - rules.categories.leading_zeros(),
            num_fields: rules.fields.len() as u32,
            max_size: max_bytes,
            ..Default::default()
        };
        config.defs[..rules.fields.len()].copy_from_slice(&rules.fields);
        // SAFETY: the context is ours alone, and its rules have these fields.
        unsafe { sys::rte_acl_build(self.as_ptr(), &config) }
    }

    #[inline(always)]
    pub(super) fn as_ptr(&self) -> *mut rte_acl_ctx {
        self.raw.as_ptr()
    }

    /// Sets each key's place to the best of `values` in each category. With no context, none matches.
    ///
    /// # Safety
    /// The context is built. There are at most [`MOST_AT_ONCE`] keys, and each points to a whole one
    /// of its layout. `N` is 1 to 16.
    #[inline(always)]
    pub(super) unsafe fn classify<'a: 'b, 'b, T, const N: usize>(
        context: Option<&Self>,
        keys: &mut [MaybeUninit<*const u8>],
        values: &'a [T],
        places: impl Iterator<Item = &'b mut [Option<&'a T>; N]>,
    ) {
        let Some(context) = context.filter(|_| !keys.is_empty()) else {
            return places.for_each(|place| *place = [None; N]);
        };
        let stride = if N == 1 { 1 } else { N.next_multiple_of(4) };
        let mut results = [MaybeUninit::<u32>::uninit(); MOST_AT_ONCE * Category::COUNT];
        let (first, count) = (results.as_mut_ptr().cast::<u32>(), keys.len());
        // SAFETY: the caller's promise, and the stride is one that DPDK takes. So it cannot fail,
        // and writes every result.
        let results = unsafe {
            let keys = keys.as_mut_ptr().cast();
            sys::rte_acl_classify(context.as_ptr(), keys, first, count as u32, stride as u32);
            slice::from_raw_parts(first, count * stride)
        };
        for (place, results) in places.zip(results.chunks_exact(stride)) {
            *place = std::array::from_fn(|it| values.get((results[it] as usize).wrapping_sub(1)));
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL, and nothing else refers to the context.
        unsafe { sys::rte_acl_free(self.as_ptr()) }
    }
}
