//! Keys that a name has on the word of a stranger, or of somebody who may only invite. Its real bearer may still
//! turn up, and nothing of theirs must go where such a key or its sandboxes can reach it.

use std::collections::{BTreeMap, BTreeSet};

use cloister_api::resources::{AccessPolicy, Sandbox};
use cloister_auth::sha256;
use cloister_core::{meta::MetaExt, state::key_fingerprint};
use cloister_policy::access::{Directory, Subject};
use jiff::Timestamp;
use kube::ResourceExt;

use super::{RequestContext, managed::MEMBERS};

/// This annotation of the members' policy has the marks, so that one write stores a key and its mark.
const ANNOTATION: &str = "cloister.dev/unconfirmed-keys";
/// A request that was under way when its key went may create a Sandbox this many seconds later.
const UNDER_WAY: i64 = 5;

#[derive(Default)]
pub struct Marks {
    /// Each is a hash of a name and a fingerprint.
    keys: BTreeSet<String>,
    /// By a hash of the name, the second up to which a marked key that is gone could start sandboxes.
    until: BTreeMap<String, i64>,
}

impl Marks {
    pub fn of(policy: &AccessPolicy) -> Self {
        let mut marks = Self::default();
        for mark in policy.metadata.annotation(ANNOTATION).unwrap_or_default().split_whitespace() {
            match mark.split_once('@') {
                Some((user, time)) => drop(marks.until.insert(user.into(), time.parse().unwrap_or(i64::MAX))),
                None => drop(marks.keys.insert(mark.into())),
            }
        }
        marks
    }

    pub fn add(&mut self, user: &str, fingerprint: &str) {
        self.keys.insert(hash(&[user, fingerprint]));
    }

    pub fn remove(&mut self, user: &str, fingerprint: &str) {
        self.keys.remove(&hash(&[user, fingerprint]));
    }

    pub fn has(&self, user: &str, fingerprint: &str) -> bool {
        self.keys.contains(&hash(&[user, fingerprint]))
    }

    /// Says whether `org`, whose marks these are, or the namespace above it lists the key for `user` with no mark.
    pub fn is_confirmed(&self, directory: &Directory, org: &str, user: &str, fingerprint: &str) -> bool {
        directory.listings(fingerprint).iter().any(|listing| {
            let is_marked =
                listing.namespace == org && &*listing.policy == MEMBERS && self.has(user, fingerprint);
            listing.user == user && directory.tenancy.covers(&listing.namespace, org) && !is_marked
        })
    }

    /// Returns each marked key that `policy` lists, as its user and its fingerprint.
    pub fn keys_in(&self, policy: &AccessPolicy) -> BTreeSet<(String, String)> {
        let members = policy.spec.access.members.iter().filter(|_| !self.keys.is_empty());
        let listed = members.flat_map(|member| {
            let fingerprints = member.keys().filter_map(|(kind, key)| key_fingerprint(kind, key).ok());
            fingerprints.map(|fingerprint| (Subject::user(&member.user).id, fingerprint))
        });
        listed.filter(|(user, fingerprint)| self.has(user, fingerprint)).collect()
    }

    /// Notes that a marked key of `user` goes. Its holder must not be able to leave a sandbox waiting unmarked.
    pub fn doubt_sandboxes_of(&mut self, user: &str) {
        self.until.insert(hash(&[user]), Timestamp::now().as_second() + UNDER_WAY);
    }

    pub fn trust_sandboxes_of(&mut self, user: &str) {
        self.until.remove(&hash(&[user]));
    }

    /// Returns the Sandboxes in `org` that a marked key may have started before it went.
    pub fn sandboxes(&self, context: &RequestContext, org: &str) -> Vec<Sandbox> {
        if self.until.is_empty() {
            return Vec::new();
        }
        let is_doubted = |sandbox: &&Sandbox| {
            let created = sandbox.metadata.creation_timestamp.as_ref().map(|time| time.0.as_second());
            let until = sandbox.user().and_then(|user| self.until.get(&hash(&[&user])).copied());
            until.is_some() && created <= until && context.tenancy().covers(org, sandbox.metadata.namespace())
        };
        context.cluster.observe(|observed| {
            let all = observed.sandboxes().all().filter_map(|sandbox| sandbox.0.as_ref().ok());
            all.filter(is_doubted).cloned().collect()
        })
    }

    /// Writes the marks that still stand for a key or a Sandbox.
    pub fn store(&self, context: &RequestContext, policy: &mut AccessPolicy) {
        let sandboxes = self.sandboxes(context, policy.metadata.namespace());
        let users = BTreeSet::from_iter(sandboxes.iter().filter_map(|one| Some(hash(&[&one.user()?]))));
        let now = Timestamp::now().as_second();
        let names = self.until.iter().filter(|(user, until)| **until >= now || users.contains(*user));
        let keys = self.keys_in(policy).into_iter().map(|(user, fingerprint)| hash(&[&user, &fingerprint]));
        let marks = Vec::from_iter(keys.chain(names.map(|(user, until)| format!("{user}@{until}"))));
        match marks.is_empty() {
            true => policy.metadata.annotations.as_mut().and_then(|all| all.remove(ANNOTATION)),
            false => policy.annotations_mut().insert(ANNOTATION.into(), marks.join(" ")),
        };
    }
}

fn hash(parts: &[&str]) -> String {
    sha256(parts.join(" "))[..16].into()
}
