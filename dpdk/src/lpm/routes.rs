//! The routes that a trie holds, and the groups that they use.

use std::collections::HashMap;

use super::family::Address;
use super::next_hop::NextHop;
use super::prefix::Prefix;
use super::trie::{Group, Node, Trie};

/// Each call takes the trie that it was made for.
pub(super) struct Routes<A> {
    pub(super) hops: HashMap<Prefix<A>, NextHop>,
    /// By group: how many routes end in it or below it.
    pub(super) users: Vec<u32>,
    free: Vec<Group>,
}

/// A route needs this many more groups than are free.
pub(super) struct LackOfGroups(
    #[cfg_attr(not(feature = "rcu"), expect(dead_code))] pub(super) usize,
);

impl<A: Address> Routes<A> {
    /// For an empty trie.
    pub(super) fn new(trie: &Trie) -> Self {
        let free = Vec::from_iter(trie.groups().rev());
        Self {
            hops: HashMap::new(),
            users: vec![0; free.len()],
            free,
        }
    }

    pub(super) fn get(&self, prefix: Prefix<A>) -> Option<NextHop> {
        self.hops.get(&prefix).copied()
    }

    /// Gives the next hop that the route had. After an error, nothing has changed.
    pub(super) fn insert(
        &mut self,
        trie: &Trie,
        prefix: Prefix<A>,
        hop: NextHop,
    ) -> Result<Option<NextHop>, LackOfGroups> {
        let (address, depth) = (prefix.network().left_aligned(), prefix.depth());
        let mut node = trie.path(address, depth).last().unwrap_or(Node::ROOT);
        let needed = usize::from(depth.saturating_sub(node.depth()).div_ceil(8));
        let Some(kept) = self.free.len().checked_sub(needed) else {
            return Err(LackOfGroups(needed - self.free.len()));
        };
        for group in self.free.drain(kept..) {
            node = trie.split(node, address, group);
        }
        trie.fill(node, address, depth, Some((depth, hop)));
        let old = self.hops.insert(prefix, hop);
        if old.is_none() {
            for node in trie.path(address, depth).skip(1) {
                self.users[node.group().index()] += 1;
            }
        }
        Ok(old)
    }

    /// Gives `unlinked` each group that is no longer used. It is not free until it is added again.
    pub(super) fn remove(
        &mut self,
        trie: &Trie,
        prefix: Prefix<A>,
        mut unlinked: impl FnMut(Group),
    ) -> Option<NextHop> {
        let (address, depth) = (prefix.network().left_aligned(), prefix.depth());
        let old = self.hops.remove(&prefix)?;
        let next_best = (0..depth).rev().find_map(|depth| {
            let wider = Prefix::new(prefix.network(), depth)?;
            Some((depth, self.get(wider)?))
        });
        let path = Vec::from_iter(trie.path(address, depth));
        trie.fill(*path.last()?, address, depth, next_best);
        for pair in path.windows(2).rev() {
            let group = pair[1].group();
            self.users[group.index()] -= 1;
            if self.users[group.index()] == 0 {
                trie.join(pair[0], address, pair[1]);
                unlinked(group);
            }
        }
        Some(old)
    }

    pub(super) fn add_free_groups(&mut self, groups: impl IntoIterator<Item = Group>) {
        self.free.extend(groups);
    }
}
