//! When each person last left a namespace, by the API or by an edit of a policy. What they issued or were issued
//! before that stays dead, also if their name is added again.

use std::{
    collections::{BTreeMap, BTreeSet},
    convert::Infallible,
    sync::Arc,
    time::Duration,
};

use cloister_api::resources::AccessPolicy;
use cloister_auth::sha256;
use cloister_cluster::{
    Cluster,
    records::{self, Record, Records},
};
use cloister_core::{
    meta::MetaExt,
    state::{Cached, Guarded, Observed},
};
use cloister_policy::access::{Directory, Principal, Subject, Tenancy};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep_until};

use super::{RequestContext, sponsors::right_to_mint};

/// Whoever writes policies can have any number of names leave.
const MAX_PER_NAMESPACE: usize = 1000;
/// This keeps a record within the size of a ConfigMap. Beyond it, the oldest departures count everywhere.
const MAX_SPARED: usize = 5000;
/// Somebody who is moved from one policy to another has not left, whichever of the two is written first.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Departures {
    namespace: String,
    /// The times are in milliseconds since 1970, by a hash of the name.
    users: BTreeMap<String, i64>,
    /// By the same hash, the lower namespaces that they went on administering, each with the time that counted
    /// there until then, or 0. It is settled when they leave, so that no later role revives anything.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    spared: BTreeMap<String, BTreeMap<String, i64>>,
}

impl Record for Departures {
    const KIND: &'static str = "departures";

    fn id(&self) -> String {
        self.namespace.clone()
    }

    fn org(&self) -> Option<&str> {
        Some(&self.namespace)
    }
}

impl Departures {
    /// Returns when the user with this hash last left, as far as `namespace` is concerned.
    fn time(&self, tenancy: &Tenancy, user: &str, namespace: &str) -> Option<i64> {
        let spared = self.spared.get(user).into_iter().flatten();
        let earlier =
            spared.filter(|(lower, _)| tenancy.covers(lower, namespace)).map(|(_, time)| time).min();
        earlier.or(self.users.get(user)).copied()
    }

    fn add(&mut self, directory: &Directory, users: &BTreeMap<String, i64>) {
        for (user, time) in users {
            let spared = administered_under(directory, user, &self.namespace).into_iter().map(|lower| {
                (lower.to_owned(), self.time(&directory.tenancy, &hash(user), lower).unwrap_or_default())
            });
            let spared = spared.collect();
            self.spared.insert(hash(user), spared);
            let latest = self.users.entry(hash(user)).or_default();
            *latest = *time.max(latest);
        }
        let mut newest = Vec::from_iter(std::mem::take(&mut self.users));
        newest.sort_by_key(|(_, time)| std::cmp::Reverse(*time));
        newest.truncate(MAX_PER_NAMESPACE);
        let mut spared = std::mem::take(&mut self.spared);
        let mut room = MAX_SPARED;
        for (user, _) in &newest {
            let kept = BTreeMap::from_iter(spared.remove(user).into_iter().flatten().take(room));
            room -= kept.len();
            self.spared.extend((!kept.is_empty()).then(|| (user.clone(), kept)));
        }
        self.users = newest.into_iter().collect();
    }
}

fn hash(user: &str) -> String {
    sha256(user)[..16].into()
}

/// Says whether `user` has left `namespace`, or one above it, since a time in milliseconds.
pub fn has_left(context: &RequestContext, user: &str, namespace: &str, since: i64) -> bool {
    let user = hash(user);
    let mut records = context.tenancy().covering(namespace).filter_map(|id| context.records.get(id));
    records.any(|record: Departures| {
        record.time(context.tenancy(), &user, namespace).is_some_and(|time| time >= since)
    })
}

/// Somebody who administers a namespace from above loses nothing with their role in it.
pub fn still_administers(directory: &Directory, user: &str, namespace: &str) -> bool {
    let tenancy = &directory.tenancy;
    let user = Principal::new(Subject::user(user));
    directory.can(&user, tenancy.place_of(namespace), right_to_mint(tenancy, namespace), None)
}

fn administered_under<'a>(directory: &'a Directory, user: &str, above: &str) -> BTreeSet<&'a str> {
    let grants = directory.grants_under(&Subject::user(user), above).into_iter();
    let mut lower =
        BTreeSet::from_iter(grants.map(|grant| grant.project.as_deref().unwrap_or(&grant.declared_in)));
    lower.retain(|namespace| *namespace != above && still_administers(directory, user, namespace));
    lower
}

/// `directory` has the policies as they are without the users.
pub async fn record(
    records: &Records,
    directory: &Directory,
    namespace: &str,
    users: &BTreeMap<String, i64>,
) -> Result<(), records::Error> {
    let blank = Departures { namespace: namespace.into(), ..Default::default() };
    create_or_update(records, blank, |departures| departures.add(directory, users)).await
}

/// Changes the record with the id of `blank`, which stands in for it if there is none.
pub async fn create_or_update<R: Record>(
    records: &Records,
    mut blank: R,
    change: impl Fn(&mut R),
) -> Result<(), records::Error> {
    let id = blank.id();
    change(&mut blank);
    if records.create(&blank).await? {
        return Ok(());
    }
    let changed = |record: &mut R| {
        change(record);
        Ok(())
    };
    records.update(&id, changed).await.map(drop)
}

/// Each policy as it could last be read, by namespace and name.
type Policies = BTreeMap<(String, String), Arc<Guarded<AccessPolicy>>>;

fn policies(observed: &Observed, earlier: &Policies) -> Policies {
    let readable = observed.policies().all().filter_map(|policy| {
        let metadata = policy.metadata();
        let key = (metadata.namespace().to_owned(), metadata.name().to_owned());
        let version = if policy.0.is_ok() { policy } else { earlier.get(&key)? };
        Some((key, Arc::clone(version)))
    });
    readable.collect()
}

fn users_of(policy: &Guarded<AccessPolicy>) -> BTreeSet<String> {
    policy.0.as_ref().map(|policy| policy.spec.access.users()).unwrap_or_default()
}

/// Records those whom the policies of a namespace stop naming, for as long as it is polled. Every replica does
/// so, since a change of leader must not let one slip by.
pub async fn follow(cluster: Cluster, records: Records) -> Infallible {
    let listener = cluster.listen();
    let mut known = Policies::new();
    // These have gone from a policy: by namespace, when to look again, and who went when.
    let mut missing = Vec::<(Instant, String, BTreeMap<String, i64>)>::new();
    loop {
        let current = listener.observe(|observed| policies(observed, &known));
        let now = Timestamp::now().as_millisecond();
        for (key, old) in &known {
            let new = current.get(key);
            if new.is_none_or(|new| !Arc::ptr_eq(old, new)) {
                let gone = &users_of(old) - &new.map(|new| users_of(new)).unwrap_or_default();
                let gone = BTreeMap::from_iter(gone.into_iter().map(|user| (user, now)));
                missing.extend((!gone.is_empty()).then(|| (Instant::now() + GRACE, key.0.clone(), gone)));
            }
        }
        known = current;
        match missing.first().map(|(due, ..)| *due) {
            Some(due) if due <= Instant::now() => {
                let (_, namespace, mut users) = missing.remove(0);
                keep_departed(&cluster, &known, &namespace, &mut users);
                let directory = cluster.observe(|observed| Arc::clone(observed.directory()));
                if !users.is_empty()
                    && let Err(error) = record(&records, &directory, &namespace, &users).await
                {
                    tracing::warn!(namespace, "cannot record who has left: {error}");
                    missing.push((Instant::now() + GRACE, namespace, users));
                }
            }
            Some(due) => tokio::select! {
                () = listener.changed() => {}
                () = sleep_until(due) => {}
            },
            None => listener.changed().await,
        }
    }
}

fn keep_departed(cluster: &Cluster, policies: &Policies, namespace: &str, users: &mut BTreeMap<String, i64>) {
    let here = policies.iter().filter(|(key, _)| key.0 == namespace);
    let named = BTreeSet::from_iter(here.flat_map(|(_, policy)| users_of(policy)));
    let directory = cluster.observe(|observed| {
        let remains = observed.namespace(namespace)?.deletion_timestamp.is_none();
        remains.then(|| Arc::clone(observed.directory()))
    });
    users.retain(|user, _| {
        !named.contains(user)
            && directory.as_ref().is_some_and(|directory| !still_administers(directory, user, namespace))
    });
}

#[test]
fn version_1_opens() {
    let stored = serde_json::json!({"namespace": "acme", "users": {"0123456789abcdef": 1}});
    super::assert_opens_whole::<Departures>("departures", stored);
    let stored = serde_json::json!({"namespace": "acme", "users": {"ab": 1}, "spared": {"ab": {"shop": 0}}});
    super::assert_opens_whole::<Departures>("departures", stored);
}
