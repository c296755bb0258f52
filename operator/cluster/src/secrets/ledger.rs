//! Which Secrets of one namespace are followed, which must be read again, and which there is room for.

use std::collections::{BTreeMap, BTreeSet};

use cloister_core::{
    secrets::{InUse, NAMESPACE_BUDGET, excerpt},
    state::Fetched,
};
use k8s_openapi::api::core::v1::Secret;

/// One namespace takes no more of the reads that are under way.
const READS_AT_ONCE: usize = 8;
/// A replica that starts waits for no more of a namespace than this, counting each read as at least `SMALL_READ`.
const READ_BEFORE_START: usize = 4 * NAMESPACE_BUDGET;
const SMALL_READ: usize = 4 << 10;

#[derive(Default)]
pub struct Ledger {
    in_use: InUse,
    /// These hold the operator's keys. They are kept whole, and outside the budget.
    own: &'static [&'static str],
    /// The uid of the owner of each Secret that looks like a connection, whose binding may be seen only later.
    owners: BTreeMap<String, String>,
    stale: BTreeSet<String>,
    reading: BTreeSet<String>,
    failed: BTreeSet<String>,
    /// The size of each followed Secret that exists, whether or not there is room for it.
    sizes: BTreeMap<String, usize>,
    over_budget: BTreeSet<String>,
    bytes_read: usize,
    /// These are still to be put into the state, in this order.
    pub updates: Vec<(String, Fetched)>,
}

impl Ledger {
    pub fn with_own(own: &'static [&'static str]) -> Self {
        Self { own, ..Self::default() }
    }

    fn fields(&self, name: &str) -> BTreeSet<String> {
        self.in_use.fields(name, self.owners.get(name).map(String::as_str))
    }

    fn is_followed(&self, name: &str) -> bool {
        self.own.contains(&name) || !self.fields(name).is_empty()
    }

    fn known(&self) -> BTreeSet<String> {
        let names = self.in_use.named.keys().chain(self.owners.keys()).cloned();
        names.chain(self.own.iter().map(|name| (*name).into())).collect()
    }

    /// Has a Secret read again if it is followed, and otherwise forgotten.
    fn review(&mut self, name: String) {
        if self.is_followed(&name) {
            self.stale.insert(name);
            return;
        }
        for names in [&mut self.stale, &mut self.failed, &mut self.over_budget] {
            names.remove(&name);
        }
        self.sizes.remove(&name);
        self.updates.push((name, Fetched::NotYet));
    }

    pub fn set_in_use(&mut self, in_use: InUse) {
        if in_use == self.in_use {
            return;
        }
        let mut names = self.known();
        let earlier = std::mem::replace(&mut self.in_use, in_use);
        names.extend(self.known());
        for name in names {
            if earlier.fields(&name, self.owners.get(&name).map(String::as_str)) != self.fields(&name) {
                self.review(name);
            }
        }
        self.balance();
    }

    /// A Secret has changed or gone. It has an owner if it exists, and looks like a connection.
    pub fn hear(&mut self, name: &str, owner: Option<&str>) {
        let was_followed = self.is_followed(name);
        match owner {
            Some(owner) => self.owners.insert(name.into(), owner.into()),
            None => self.owners.remove(name),
        };
        if was_followed || self.is_followed(name) {
            self.review(name.into());
            self.balance();
        }
    }

    /// The watch has listed anew, and any Secret may have changed while it was down.
    pub fn relist(&mut self, owners: BTreeMap<String, String>) {
        let mut names = self.known();
        self.owners = owners;
        names.extend(self.known());
        names.into_iter().for_each(|name| self.review(name));
        self.balance();
    }

    /// A Secret is never read twice at once, since the older answer could come last.
    pub fn begin_read(&mut self) -> Option<String> {
        if self.reading.len() >= READS_AT_ONCE {
            return None;
        }
        let name = self.stale.difference(&self.reading).next()?.clone();
        self.stale.remove(&name);
        self.reading.insert(name.clone());
        Some(name)
    }

    pub fn reads_under_way(&self) -> usize {
        self.reading.len()
    }

    pub fn end_read(&mut self, name: String, secret: Option<Secret>) {
        self.reading.remove(&name);
        self.failed.remove(&name);
        self.bytes_read =
            self.bytes_read.saturating_add(secret.as_ref().map_or(0, whole_size).max(SMALL_READ));
        if !self.is_followed(&name) {
            return;
        }
        self.over_budget.remove(&name);
        self.sizes.remove(&name);
        let fetched = match secret {
            None => Fetched::Missing,
            Some(secret) if self.own.contains(&name.as_str()) => Fetched::Found(secret.into()),
            Some(secret) => {
                let (fetched, size) = excerpt(secret, self.fields(&name));
                self.sizes.insert(name.clone(), size);
                fetched
            }
        };
        self.balance();
        if !self.over_budget.contains(&name) {
            self.updates.push((name, fetched));
        }
    }

    pub fn fail_read(&mut self, name: String) {
        self.reading.remove(&name);
        if self.is_followed(&name) {
            self.failed.insert(name);
        }
    }

    pub fn has_failures(&self) -> bool {
        !self.failed.is_empty()
    }

    pub fn retry(&mut self) {
        self.stale.extend(self.failed.iter().cloned());
    }

    /// The largest Secrets go without, so every replica chooses the same, and small tokens outlast a flood.
    fn balance(&mut self) {
        let mut total: usize = self.sizes.values().sum();
        let mut over_budget = BTreeSet::new();
        if total > NAMESPACE_BUDGET {
            let mut by_size = Vec::from_iter(self.sizes.iter().map(|(name, size)| (*size, name)));
            by_size.sort_unstable();
            while total > NAMESPACE_BUDGET
                && let Some((size, name)) = by_size.pop()
            {
                total -= size;
                over_budget.insert(name.clone());
            }
        }
        let evicted = over_budget.difference(&self.over_budget);
        self.updates.extend(evicted.map(|name| (name.clone(), Fetched::OverBudget)));
        self.stale.extend(self.over_budget.difference(&over_budget).cloned());
        self.over_budget = over_budget;
    }

    /// Says whether a replica that starts must still wait for this namespace.
    pub fn holds_up_start(&self) -> bool {
        let mut unread = self.stale.iter().chain(&self.reading).chain(&self.failed);
        unread.any(|name| self.bytes_read < READ_BEFORE_START || self.own.contains(&name.as_str()))
    }

    pub fn is_empty(&self) -> bool {
        self.own.is_empty()
            && self.in_use == InUse::default()
            && self.owners.is_empty()
            && self.reading.is_empty()
    }
}

fn whole_size(secret: &Secret) -> usize {
    let notes = secret.metadata.annotations.iter().chain(&secret.metadata.labels).flatten();
    let data = secret.data.iter().flatten().map(|(field, bytes)| field.len() + bytes.0.len());
    data.chain(notes.map(|(key, text)| key.len() + text.len())).sum()
}

#[cfg(test)]
mod tests {
    use k8s_openapi::ByteString;

    use super::*;

    const MIB: usize = 1 << 20;

    fn naming(names: impl IntoIterator<Item = impl ToString>) -> InUse {
        let named = names.into_iter().map(|name| (name.to_string(), ["token".into()].into()));
        InUse { named: named.collect(), ..Default::default() }
    }

    fn secret(field: &str, size: usize) -> Option<Secret> {
        Some(Secret { data: Some([(field.into(), ByteString(vec![0; size]))].into()), ..Default::default() })
    }

    /// Does every read that is due. Returns the last word on each Secret.
    fn settle(ledger: &mut Ledger, size: impl Fn(&str) -> usize) -> BTreeMap<String, &'static str> {
        while let Some(name) = ledger.begin_read() {
            ledger.end_read(name.clone(), secret("token", size(&name)));
        }
        let word = |fetched| match fetched {
            Fetched::NotYet => "forgotten",
            Fetched::OverBudget => "over",
            _ => "held",
        };
        ledger.updates.drain(..).map(|(name, fetched)| (name, word(fetched))).collect()
    }

    #[test]
    fn a_secret_is_read_only_while_a_binding_names_or_owns_it() {
        let mut ledger = Ledger::default();
        ledger.hear("plain", None);
        ledger.hear("connection", Some("uid"));
        assert!(settle(&mut ledger, |_| 1).is_empty());

        ledger.set_in_use(InUse { signed_in_for: ["uid".into()].into(), ..naming(["plain"]) });
        assert_eq!(Vec::from_iter(settle(&mut ledger, |_| 1).into_values()), ["held", "held"]);

        ledger.relist(BTreeMap::new());
        assert_eq!(Vec::from_iter(settle(&mut ledger, |_| 1).into_values()), ["forgotten", "held"]);

        ledger.set_in_use(InUse::default());
        assert_eq!(settle(&mut ledger, |_| 1)["plain"], "forgotten");
        assert!(ledger.is_empty());
    }

    #[test]
    fn the_largest_go_without_until_there_is_room() {
        let size = |name: &str| if name == "small" { 10 } else { 6 * MIB };
        let mut ledger = Ledger::default();
        ledger.set_in_use(naming(["a", "b", "c", "small"]));
        assert_eq!(Vec::from_iter(settle(&mut ledger, size).into_values()), ["held", "held", "over", "held"]);

        ledger.set_in_use(naming(["b", "c", "small"]));
        assert_eq!(settle(&mut ledger, size), [("a".into(), "forgotten"), ("c".into(), "held")].into());
    }

    #[test]
    fn a_change_during_a_read_has_it_read_again_afterwards() {
        let mut ledger = Ledger::default();
        ledger.set_in_use(naming(["a"]));
        let name = ledger.begin_read().unwrap();
        ledger.hear("a", None);
        assert_eq!(ledger.begin_read(), None);
        ledger.end_read(name, None);
        assert_eq!(ledger.begin_read().unwrap(), "a");
    }

    #[test]
    fn a_start_does_not_wait_for_all_of_a_flood() {
        let mut ledger = Ledger::default();
        ledger.set_in_use(naming(0..1000));
        let mut reads = 0;
        while ledger.holds_up_start() {
            let name = ledger.begin_read().unwrap();
            ledger.end_read(name, secret("unnamed", MIB));
            reads += 1;
        }
        assert_eq!(reads, READ_BEFORE_START / MIB);
    }
}
