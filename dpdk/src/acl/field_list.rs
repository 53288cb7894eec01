//! Lists of rules over fields that the user lays out.

use std::borrow::Borrow;
use std::cmp::Reverse;
use std::fmt;
use std::mem::MaybeUninit;

use super::compile::compile;
use super::context::{Context, MOST_AT_ONCE};
use super::field::FieldRule;
use super::field_layout::{Conditions, GROUP, raw_rules};
use super::list::AclBuilder;
use super::raw::MOST_RULES;
use super::rule::Category;
use crate::{Eal, Error, Result, heap};

/// [`FieldRule`]s, compiled, for keys of `LEN` bytes. Any number of lcores can classify through
/// `&self` at once.
///
/// You choose what a key holds, by naming its [`Field`](super::Field)s. Build a key from a packet and
/// whatever else you know of it, or use the packet's own bytes where they lie. DPDK's rules for the
/// order and size of fields are met for you. A key has at least 4 bytes, and rules can look at about
/// 250 of them.
///
/// Of the rules that match, the one with the highest priority wins, and of those the first.
///
/// ```
/// use dpdk::acl::{Field, FieldAcl, FieldRule};
/// use std::net::Ipv4Addr;
///
/// const TENANT: Field<u32> = Field::at(0);
/// const DESTINATION: Field<Ipv4Addr> = Field::at(4);
/// const PORT: Field<u16> = Field::at(8);
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let servers = "192.0.2.0/24".parse()?;
/// let acl = FieldAcl::<_, 10>::new(&eal, [
///     FieldRule::new("allow").equals(TENANT, 7).prefix(DESTINATION, servers).within(PORT, 80..=443),
///     FieldRule::new("deny"),
/// ])?;
///
/// let mut key = [0; 10];
/// DESTINATION.write(&mut key, Ipv4Addr::new(192, 0, 2, 1));
/// PORT.write(&mut key, 443);
/// assert_eq!(acl.classify(&key), Some(&"deny"));
/// TENANT.write(&mut key, 7);
/// assert_eq!(acl.classify(&key), Some(&"allow"));
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct FieldAcl<T, const LEN: usize> {
    context: Option<Context>,
    /// Best first.
    values: Vec<T>,
}

impl AclBuilder {
    /// Like [`AclBuilder::build`], for rules over fields of your own.
    ///
    /// # Errors
    /// As [`AclBuilder::build`]. A rule is refused, by its index, if it has a field that ends after
    /// the key, an empty range, two masks that disagree, or no category.
    pub fn build_with_fields<T, const LEN: usize>(
        &self,
        eal: &Eal,
        rules: impl IntoIterator<Item = FieldRule<T>>,
    ) -> Result<FieldAcl<T, LEN>> {
        const { assert!(LEN >= GROUP, "a key has at least 4 bytes") };
        let rules = rules.into_iter().take(MOST_RULES + 1).enumerate();
        let check = |(index, rule): (usize, FieldRule<T>)| {
            let which = format_args!("the one at index {index}");
            let conditions = Conditions::of(&rule, LEN)
                .map_err(|problem| Error::setting("an ACL rule", which, problem))?;
            Ok((rule.priority, (conditions, rule.value)))
        };
        let mut rules = rules.map(check).collect::<Result<Vec<_>>>()?;
        heap::within("the number of ACL rules", rules.len(), 0, MOST_RULES)?;
        rules.sort_by_key(|&(priority, _)| Reverse(priority));
        let (conditions, values): (Vec<_>, _) = rules.into_iter().map(|(_, rule)| rule).unzip();
        let context = compile(eal, &self.0, &raw_rules(&conditions, LEN)?)?;
        Ok(FieldAcl { context, values })
    }
}

impl<T, const LEN: usize> FieldAcl<T, LEN> {
    /// Compiles the rules, for the best vector method.
    ///
    /// # Errors
    /// As [`AclBuilder::build_with_fields`].
    pub fn new(eal: &Eal, rules: impl IntoIterator<Item = FieldRule<T>>) -> Result<Self> {
        AclBuilder::new().build_with_fields(eal, rules)
    }

    /// How many rules it has.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The value of the best rule in [`Category::FIRST`] that matches.
    #[inline]
    pub fn classify(&self, key: &[u8; LEN]) -> Option<&T> {
        let mut value = [None];
        self.classify_bulk(&[key], &mut value);
        value[0]
    }

    /// Sets `values[i]` to the [`FieldAcl::classify`] of `keys[i]`. The keys are arrays, or
    /// references to arrays, such as `packet.data().first_chunk()` gives.
    ///
    /// # Panics
    /// If `values` is shorter than `keys`.
    #[doc(alias = "rte_acl_classify")]
    #[inline]
    pub fn classify_bulk<'a>(
        &'a self,
        keys: &[impl Borrow<[u8; LEN]>],
        values: &mut [Option<&'a T>],
    ) {
        self.classify_categories::<1>(keys, values.as_chunks_mut().0);
    }

    /// Like [`FieldAcl::classify_bulk`], with a value for each of the first `N` categories.
    ///
    /// # Panics
    /// If `values` is shorter than `keys`. It does not compile unless `N` is 1 to 16.
    #[inline]
    pub fn classify_categories<'a, const N: usize>(
        &'a self,
        keys: &[impl Borrow<[u8; LEN]>],
        values: &mut [[Option<&'a T>; N]],
    ) {
        const { assert!(N >= 1 && N <= Category::COUNT, "there are 16 categories") };
        assert!(values.len() >= keys.len(), "more keys than places");
        let rounds = values[..keys.len()].chunks_mut(MOST_AT_ONCE);
        for (keys, places) in keys.chunks(MOST_AT_ONCE).zip(rounds) {
            let mut pointers = [MaybeUninit::uninit(); MOST_AT_ONCE];
            for (key, pointer) in keys.iter().zip(&mut pointers) {
                pointer.write(key.borrow().as_ptr());
            }
            let (context, pointers) = (self.context.as_ref(), &mut pointers[..keys.len()]);
            // SAFETY: that many were written. Each leads to `LEN` bytes, and no group ends later.
            unsafe { Context::classify(context, pointers, &self.values, places.iter_mut()) }
        }
    }

    /// The C object, valid while the list is, or null if there are no rules. Its input is a key.
    pub fn as_ptr(&self) -> *mut dpdk_sys::rte_acl_ctx {
        (self.context.as_ref()).map_or(std::ptr::null_mut(), Context::as_ptr)
    }
}

impl<T, const LEN: usize> fmt::Debug for FieldAcl<T, LEN> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("FieldAcl")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
