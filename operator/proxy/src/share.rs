//! A pool of connections, turns or bytes that no one client can take whole.

use std::{collections::HashMap, hash::Hash, sync::Arc};

use parking_lot::Mutex;

/// A group of keys may hold this many times what is free, so one group leaves an eighth of the pool.
const GROUP_FACTOR: usize = 7;

/// A key may hold no more than is free. So one key gets half of the pool, a second a half of the rest, and a key that
/// holds nothing is served while anything is left. Clones share the pool.
#[derive(Clone)]
pub struct Pool<K>(Arc<Mutex<Ledger<K>>>);

/// What has been taken from a pool. It goes back when this is dropped.
pub struct Share<K: Hash + Eq + Clone> {
    pool: Pool<K>,
    key: Option<K>,
    group: Option<K>,
    amount: usize,
}

/// A key, and its group.
type Holders<'a, K> = [Option<&'a K>; 2];

struct Ledger<K> {
    free: usize,
    /// A key that holds nothing has no entry, so the pool's size bounds this.
    held: HashMap<K, usize>,
}

impl<K: Hash + Eq + Clone> Pool<K> {
    pub fn new(size: usize) -> Self {
        Self(Arc::new(Mutex::new(Ledger { free: size, held: HashMap::new() })))
    }

    /// An `amount` of nothing always succeeds, and gives a share that can [grow](Share::grow).
    pub fn take(&self, key: K, amount: usize) -> Option<Share<K>> {
        self.share(Some(key), amount)
    }

    /// Takes for a proxy, which carries many clients, and so is limited only by the pool's size.
    pub fn take_for_many(&self, amount: usize) -> Option<Share<K>> {
        self.share(None, amount)
    }

    fn share(&self, key: Option<K>, amount: usize) -> Option<Share<K>> {
        let mut share = Share { pool: self.clone(), key, group: None, amount: 0 };
        share.grow(amount).then_some(share)
    }
}

impl<K: Hash + Eq + Clone> Share<K> {
    /// Takes `amount` more, if the key's share has room.
    #[must_use]
    pub fn grow(&mut self, amount: usize) -> bool {
        let mut ledger = self.pool.0.lock();
        let fits = amount == 0 || ledger.has_room(self.holders(), amount);
        if fits {
            ledger.lend(self.holders(), amount);
            self.amount += amount;
        }
        fits
    }

    /// Counts this against `key` from now on, if that key's share has room. Otherwise nothing changes.
    #[must_use]
    pub fn transfer(&mut self, key: K) -> bool {
        self.transfer_within(key, None)
    }

    /// Does the same, and counts it against `group` too. That bounds somebody who can make any number of keys.
    #[must_use]
    pub fn transfer_within(&mut self, key: K, group: Option<K>) -> bool {
        let holders = [Some(&key), group.as_ref()];
        if self.holders() == holders {
            return true;
        }
        let mut ledger = self.pool.0.lock();
        let fits = ledger.has_room(holders, 0);
        if fits {
            ledger.give_back(self.holders(), self.amount);
            ledger.lend(holders, self.amount);
            (self.key, self.group) = (Some(key), group);
        }
        fits
    }

    fn holders(&self) -> Holders<'_, K> {
        [self.key.as_ref(), self.group.as_ref()]
    }
}

impl<K: Hash + Eq + Clone> Drop for Share<K> {
    fn drop(&mut self) {
        self.pool.0.lock().give_back(self.holders(), self.amount);
    }
}

impl<K: Hash + Eq + Clone> Ledger<K> {
    fn held_by(&self, key: Option<&K>) -> usize {
        key.and_then(|key| self.held.get(key)).copied().unwrap_or_default()
    }

    fn has_room(&self, holders: Holders<K>, amount: usize) -> bool {
        let [of_key, of_group] = holders.map(|holder| self.held_by(holder).saturating_add(amount));
        of_key <= self.free && of_group <= self.free.saturating_mul(GROUP_FACTOR)
    }

    fn lend(&mut self, holders: Holders<K>, amount: usize) {
        self.free -= amount;
        holders.into_iter().for_each(|holder| self.set(holder, self.held_by(holder) + amount));
    }

    fn give_back(&mut self, holders: Holders<K>, amount: usize) {
        self.free += amount;
        holders.into_iter().for_each(|holder| self.set(holder, self.held_by(holder).saturating_sub(amount)));
    }

    fn set(&mut self, key: Option<&K>, held: usize) {
        match key {
            Some(key) if held == 0 => self.held.remove(key),
            Some(key) => self.held.insert(key.clone(), held),
            None => None,
        };
    }
}

#[cfg(test)]
mod tests {
    use std::iter::from_fn;

    use proptest::prelude::*;

    use super::*;

    fn fill(pool: &Pool<u8>, key: u8) -> Vec<Share<u8>> {
        from_fn(|| pool.take(key, 1)).collect()
    }

    #[test]
    fn each_greedy_key_gets_half_of_what_is_left() {
        let pool = Pool::new(64);
        assert_eq!([1, 2, 3].map(|key| fill(&pool, key)).map(|shares| shares.len()), [32, 16, 8]);
        assert_eq!(from_fn(|| pool.take_for_many(1)).collect::<Vec<_>>().len(), 64);
    }

    #[test]
    fn a_transfer_gets_a_key_no_more_than_taking_does() {
        let pool = Pool::new(64);
        let moved: Vec<_> =
            from_fn(|| pool.take(1, 1).and_then(|mut share| share.transfer(2).then_some(share))).collect();
        assert_eq!(moved.len(), 32);
        assert_eq!(fill(&pool, 1).len(), 16);
    }

    #[test]
    fn the_keys_of_one_group_leave_an_eighth_however_many_they_are() {
        let pool = Pool::new(64);
        let taken_by_many = |group| {
            let moved = |key| {
                pool.take_for_many(1).and_then(|mut share| share.transfer_within(key, group).then_some(share))
            };
            (1..100).flat_map(|key| from_fn(move || moved(key))).collect::<Vec<_>>().len()
        };
        assert_eq!([taken_by_many(Some(0)), taken_by_many(None)], [56, 64]);
        assert!(pool.0.lock().held.is_empty());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_pool_is_never_overdrawn_and_all_comes_back(
            steps in prop::collection::vec((0..4u8, 0..3u8, 0..40usize), 0..60),
        ) {
            let pool = Pool::new(100);
            let mut shares: Vec<Share<u8>> = Vec::new();
            for (step, key, amount) in steps {
                match (step, shares.last_mut()) {
                    (0, Some(share)) => _ = share.grow(amount),
                    (1, Some(share)) => _ = share.transfer(key),
                    (2, Some(_)) => _ = shares.remove(0),
                    _ => shares.extend(pool.take(key, amount)),
                }
                let ledger = pool.0.lock();
                let taken: usize = shares.iter().map(|share| share.amount).sum();
                prop_assert_eq!((ledger.held.values().sum::<usize>(), ledger.free), (taken, 100 - taken));
            }
            shares.clear();
            prop_assert!(pool.0.lock().held.is_empty());
        }
    }
}
