//! Lists of rules over five-tuples.

use std::cmp::Reverse;
use std::fmt;
use std::mem::MaybeUninit;

use super::compile::{Settings, compile};
use super::context::{Context, MOST_AT_ONCE, Method};
use super::input::Input;
use super::layout::{Scratch, Version};
use super::raw::MOST_RULES;
use super::rule::{Category, Rule};
use crate::{Eal, Result, SocketId, heap};

/// IPv4 and IPv6 [`Rule`]s, compiled. Any number of lcores can classify through `&self` at once.
///
/// Of the rules that match, the one with the highest priority wins, and of those the first.
#[doc(alias = "rte_acl_ctx")]
pub struct Acl<T> {
    /// DPDK builds none for a version that has no rules.
    ipv4: Option<Context>,
    ipv6: Option<Context>,
    /// Best first. DPDK gives an index in this plus one, or 0.
    values: Vec<T>,
}

/// Settings for an [`Acl`] or a [`FieldAcl`](super::FieldAcl). From [`Acl::builder`].
///
/// ```
/// use dpdk::acl::{Acl, Method, Rule};
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let settings = Acl::builder().socket(eal.sockets()[0]).method(Method::Scalar);
/// assert_eq!(settings.build(&eal, [Rule::new("all")])?.len(), 1);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct AclBuilder(pub(super) Settings);

impl AclBuilder {
    /// Any node, the best method, and as much memory as there is.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes memory from this NUMA node, or with `None` from any.
    pub fn socket(mut self, socket: impl Into<Option<SocketId>>) -> Self {
        self.0.socket = socket.into();
        self
    }

    /// Classifies by this method.
    #[doc(alias = "rte_acl_set_ctx_classify")]
    pub fn method(mut self, method: Method) -> Self {
        self.0.method = method;
        self
    }

    /// Lets each IP version's tables take up to this much memory. DPDK then builds the fastest
    /// that fit, which takes longer. With 0, the default, it builds the smallest.
    #[doc(alias = "max_size")]
    pub fn max_bytes(mut self, bytes: usize) -> Self {
        self.0.max_bytes = bytes;
        self
    }

    /// Limits the memory that compiling takes from the process's own heap, not from DPDK's. For
    /// rules that overlap, that is many times the size of the finished tables. The default is the
    /// memory that the machine, or the process's cgroup, has available.
    ///
    /// DPDK cannot stop in the middle. So a list that might pass the limit is first tried with parts
    /// of its rules, each twice the size of the last, and refused once the next part is expected to
    /// pass it. This is an estimate, and it can double the time that compiling takes.
    pub fn max_build_bytes(mut self, bytes: usize) -> Self {
        self.0.max_build_bytes = Some(bytes);
        self
    }

    /// Compiles the rules. Thousands that overlap can take seconds.
    ///
    /// # Errors
    /// If a rule fails its [check](Rule::check), which names it by its index; if the machine lacks
    /// the method or the node; or if the tables, or the work of making them, do not fit in memory.
    #[doc(
        alias = "rte_acl_create",
        alias = "rte_acl_add_rules",
        alias = "rte_acl_build"
    )]
    pub fn build<T>(&self, eal: &Eal, rules: impl IntoIterator<Item = Rule<T>>) -> Result<Acl<T>> {
        let mut rules = Vec::from_iter(rules.into_iter().take(MOST_RULES + 1));
        heap::within("the number of ACL rules", rules.len(), 0, MOST_RULES)?;
        for (index, rule) in rules.iter().enumerate() {
            rule.terms.check(format_args!("the one at index {index}"))?;
        }
        rules.sort_by_key(|rule| Reverse(rule.priority));
        let (terms, values): (Vec<_>, _) = rules.into_iter().map(|it| (it.terms, it.value)).unzip();
        let of_version = |version: Version| compile(eal, &self.0, &version.rules(&terms));
        Ok(Acl {
            ipv4: of_version(Version::V4)?,
            ipv6: of_version(Version::V6)?,
            values,
        })
    }
}

impl Acl<()> {
    /// Settings for a list. They serve for values of any type.
    pub fn builder() -> AclBuilder {
        AclBuilder::new()
    }
}

impl<T> Acl<T> {
    /// Compiles the rules, for the best vector method.
    ///
    /// # Errors
    /// As [`AclBuilder::build`].
    pub fn new(eal: &Eal, rules: impl IntoIterator<Item = Rule<T>>) -> Result<Self> {
        AclBuilder::new().build(eal, rules)
    }

    /// How many rules it has.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The value of the best rule in [`Category::FIRST`] that matches. [`Input`] says which packets
    /// match none.
    #[inline]
    pub fn classify(&self, input: &impl Input) -> Option<&T> {
        let mut value = [None];
        self.classify_bulk(std::slice::from_ref(input), &mut value);
        value[0]
    }

    /// Sets `values[i]` to the [`Acl::classify`] of `inputs[i]`, for any number of them. Vector
    /// methods need 16 or more to reach their speed.
    ///
    /// # Panics
    /// If `values` is shorter than `inputs`.
    #[doc(alias = "rte_acl_classify")]
    #[inline]
    pub fn classify_bulk<'a>(&'a self, inputs: &[impl Input], values: &mut [Option<&'a T>]) {
        self.classify_categories::<1>(inputs, values.as_chunks_mut().0);
    }

    /// Like [`Acl::classify_bulk`], with a value for each of the first `N` categories, in one pass.
    ///
    /// ```
    /// use dpdk::acl::{Acl, Category, Rule};
    /// use dpdk::wire::{FiveTuple, Protocol};
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// const QUALITY: Category = Category::new(1).unwrap();
    /// let urgent = Rule::new("urgent").destination_ports(53..=53).categories([QUALITY]);
    /// let acl = Acl::new(&eal, [Rule::new("allow"), urgent])?;
    ///
    /// let dns = FiveTuple::new(Protocol::UDP, "[::1]:4000".parse()?, "[::1]:53".parse()?).unwrap();
    /// let mut found = [[None; 2]];
    /// acl.classify_categories(&[dns], &mut found);
    /// assert_eq!(found[0], [Some(&"allow"), Some(&"urgent")]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Panics
    /// If `values` is shorter than `inputs`. It does not compile unless `N` is 1 to 16.
    #[inline]
    pub fn classify_categories<'a, const N: usize>(
        &'a self,
        inputs: &[impl Input],
        values: &mut [[Option<&'a T>; N]],
    ) {
        const { assert!(N >= 1 && N <= Category::COUNT, "there are 16 categories") };
        assert!(values.len() >= inputs.len(), "more inputs than places");
        let rounds = inputs
            .chunks(MOST_AT_ONCE)
            .zip(values.chunks_mut(MOST_AT_ONCE));
        for (inputs, values) in rounds {
            self.classify_round(inputs, &mut values[..inputs.len()]);
        }
    }

    #[inline(always)]
    fn classify_round<'a, const N: usize>(
        &'a self,
        inputs: &[impl Input],
        values: &mut [[Option<&'a T>; N]],
    ) {
        let mut keys = [MaybeUninit::uninit(); MOST_AT_ONCE];
        // Most bursts are plain IPv4 throughout, and need no sorting by version.
        let mut plain = 0;
        for (input, key) in inputs.iter().zip(&mut keys) {
            let Some(found) = input.plain_ipv4_key() else {
                break;
            };
            key.write(found);
            plain += 1;
        }
        if plain < inputs.len() {
            return self.classify_mixed(inputs, values);
        }
        // SAFETY: that many keys were written, and lie in the inputs.
        unsafe { self.run(Version::V4, &mut keys[..plain], values.iter_mut()) }
    }

    #[inline(never)]
    fn classify_mixed<'a, const N: usize>(
        &'a self,
        inputs: &[impl Input],
        values: &mut [[Option<&'a T>; N]],
    ) {
        let mut scratch = [MaybeUninit::<Scratch>::uninit(); MOST_AT_ONCE];
        let mut keys = [[MaybeUninit::uninit(); MOST_AT_ONCE]; 2];
        let (mut counts, mut versions) = ([0; 2], [None; MOST_AT_ONCE]);
        for ((input, scratch), version) in inputs.iter().zip(&mut scratch).zip(&mut versions) {
            if let Some((found, key)) = input.key(scratch) {
                keys[found as usize][counts[found as usize]].write(key);
                counts[found as usize] += 1;
                *version = Some(found);
            }
        }
        values.fill([None; N]);
        for version in [Version::V4, Version::V6] {
            let places = values.iter_mut().zip(&versions);
            let places = places.filter_map(|(place, &it)| (it == Some(version)).then_some(place));
            let keys = &mut keys[version as usize][..counts[version as usize]];
            // SAFETY: that many keys were written, and lie in the inputs or in `scratch`.
            unsafe { self.run(version, keys, places) }
        }
    }

    /// # Safety
    /// There are at most [`MOST_AT_ONCE`] keys, and each points to a whole one of that version.
    #[inline(always)]
    unsafe fn run<'a: 'b, 'b, const N: usize>(
        &'a self,
        version: Version,
        keys: &mut [MaybeUninit<*const u8>],
        places: impl Iterator<Item = &'b mut [Option<&'a T>; N]>,
    ) {
        // SAFETY: the caller's promise.
        unsafe { Context::classify(self.context(version), keys, &self.values, places) }
    }

    #[inline(always)]
    fn context(&self, version: Version) -> Option<&Context> {
        match version {
            Version::V4 => self.ipv4.as_ref(),
            Version::V6 => self.ipv6.as_ref(),
        }
    }

    /// The C objects for IPv4 and IPv6, valid while the list is; null for a version with no rules.
    /// Their input starts at the protocol field of an IP header with no options.
    pub fn as_ptrs(&self) -> [*mut dpdk_sys::rte_acl_ctx; 2] {
        [&self.ipv4, &self.ipv6].map(|it| it.as_ref().map_or(std::ptr::null_mut(), Context::as_ptr))
    }
}

impl<T> fmt::Debug for Acl<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Acl")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
