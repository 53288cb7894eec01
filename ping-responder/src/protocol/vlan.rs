//! The VLAN that a host is on, which may lie inside another.

use std::fmt;
use std::str::FromStr;

use dpdk::VlanId;

/// The EtherType of a VLAN tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TagType {
    /// 802.1Q, 0x8100.
    Customer,
    /// 802.1ad, 0x88a8: the outer tag of a provider's network.
    Service,
}

impl TagType {
    pub(super) const ALL: [Self; 2] = [Self::Service, Self::Customer];

    /// The number on the wire.
    ///
    /// ```
    /// assert_eq!(ping_responder::protocol::TagType::Service.ether_type(), 0x88a8);
    /// ```
    #[inline]
    pub const fn ether_type(self) -> u16 {
        match self {
            Self::Customer => 0x8100,
            Self::Service => 0x88a8,
        }
    }

    #[inline]
    pub(super) fn of(ether_type: u16) -> Option<Self> {
        (Self::ALL.into_iter()).find(|it| it.ether_type() == ether_type)
    }
}

/// One VLAN, written `7`, or one inside another, written `7.5` for 5 inside 7.
///
/// Of two tags the outer may have either [`TagType`], and a reply has the request's. Some devices
/// do not tell which that was: `88a8:7.5` or `8100:7.5` gives every reply the type named.
///
/// ```
/// use dpdk::VlanId;
/// use ping_responder::protocol::VlanStack;
///
/// let vlans: VlanStack = "7.5".parse()?;
/// assert_eq!(vlans.outer().get(), 7);
/// assert_eq!(vlans.inner(), VlanId::new(5));
/// # Ok::<(), ping_responder::protocol::ParseVlanError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct VlanStack {
    outer: VlanId,
    inner: Option<VlanId>,
    outer_type: Option<TagType>,
}

impl VlanStack {
    /// `inner` inside `outer`. Replies have an outer tag of `outer_type`, or else the request's.
    pub const fn stacked(outer: VlanId, inner: VlanId, outer_type: Option<TagType>) -> Self {
        Self {
            outer,
            inner: Some(inner),
            outer_type,
        }
    }

    /// The VLAN of the first tag, which may be the only one.
    #[inline]
    pub const fn outer(self) -> VlanId {
        self.outer
    }

    /// The VLAN of the second tag, if there are two.
    #[inline]
    pub const fn inner(self) -> Option<VlanId> {
        self.inner
    }

    /// The type that was named for the outer of two tags.
    #[inline]
    pub const fn outer_type(self) -> Option<TagType> {
        self.outer_type
    }

    /// The types that the first tag of a reply can have.
    pub(super) fn reply_types(self) -> impl Iterator<Item = TagType> {
        let only = self
            .inner
            .map_or(Some(TagType::Customer), |_| self.outer_type);
        (TagType::ALL.into_iter()).filter(move |&it| only.is_none_or(|only| it == only))
    }
}

impl From<VlanId> for VlanStack {
    fn from(outer: VlanId) -> Self {
        Self {
            outer,
            inner: None,
            outer_type: None,
        }
    }
}

impl fmt::Display for VlanStack {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(outer_type) = self.outer_type {
            write!(out, "{:x}:", outer_type.ether_type())?;
        }
        write!(out, "{}", self.outer)?;
        self.inner.map_or(Ok(()), |inner| write!(out, ".{inner}"))
    }
}

/// Text that does not spell a [`VlanStack`].
///
/// ```
/// let error = "7.0".parse::<ping_responder::protocol::VlanStack>().unwrap_err();
/// assert_eq!(error.to_string(), "`0` is not a VLAN id from 1 to 4094");
/// ```
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseVlanError(String);

impl fmt::Debug for ParseVlanError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl FromStr for VlanStack {
    type Err = ParseVlanError;

    fn from_str(text: &str) -> Result<Self, ParseVlanError> {
        let id = |id: &str| VlanId::from_str(id).map_err(|it| ParseVlanError(it.to_string()));
        let tag_type = |name: &str| {
            let number = u16::from_str_radix(name.strip_prefix("0x").unwrap_or(name), 16);
            let error = || ParseVlanError(format!("`{name}` is not a tag type: use 88a8 or 8100"));
            number.ok().and_then(TagType::of).ok_or_else(error)
        };
        let (outer_type, ids) = match text.split_once(':') {
            Some((name, ids)) => (Some(tag_type(name)?), ids),
            None => (None, text),
        };
        match Vec::from_iter(ids.split('.'))[..] {
            [only] if outer_type.is_none() => Ok(id(only)?.into()),
            [outer, inner] => Ok(Self::stacked(id(outer)?, id(inner)?, outer_type)),
            [_] => Err(ParseVlanError(format!(
                "`{text}` has one VLAN, and only the outer of two has a choice of type: \
                 write 7, or 88a8:7.5"
            ))),
            _ => Err(ParseVlanError(format!(
                "`{text}` has more than two VLANs: write 7, or 7.5 for 5 inside 7"
            ))),
        }
    }
}
