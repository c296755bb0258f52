//! The record of webhooks. A delivery is pending while a gate makes it, and done only afterwards, so the platform can
//! always send again what a gate has not finished.

use anyhow::Result;
use cloister_api::resources::Agent;
use cloister_cluster::Cluster;
use cloister_wire::gate::Lease;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::replay_store::ReplayStore;

/// A delivery has an id, a body, or both.
const MAX_NAMES: usize = 2;
const MAX_LEASE_SECONDS: u32 = 60;

/// The first release wrote only `null`. It cannot read the other forms, and so takes none of them for done.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
enum Record {
    Done,
    /// `until` is in seconds since 1970.
    Pending {
        holder: String,
        until: i64,
    },
    /// The channel did not want this event, or could not deliver it.
    Dropped {
        dropped_as: String,
    },
}

#[derive(Debug, PartialEq)]
pub enum Claim {
    Won,
    /// Another try is under way, and may yet fail.
    Pending,
    Replayed,
}

/// One try at a delivery. A gate of the first release has no lease, and records a delivery as done at once.
pub struct Attempt<'a> {
    pub lease: Option<&'a Lease>,
    pub event: Option<&'a str>,
}

/// Records hold digests, so that no gate decides their size.
fn short(text: &str) -> String {
    cloister_auth::sha256(text)[..16].into()
}

impl Attempt<'_> {
    fn record(&self, now: i64) -> Record {
        self.lease.map_or(Record::Done, |lease| Record::Pending {
            holder: short(&lease.id),
            until: now + i64::from(lease.seconds.min(MAX_LEASE_SECONDS)),
        })
    }

    fn holds(&self, record: &Record) -> bool {
        match (record, self.lease) {
            (Record::Pending { holder, .. }, Some(lease)) => *holder == short(&lease.id),
            (record, lease) => *record == Record::Done && lease.is_none(),
        }
    }

    fn judge(&self, known: Option<&Record>, now: i64) -> Claim {
        match known {
            None => Claim::Won,
            Some(record @ Record::Pending { until, .. }) if *until < now || self.holds(record) => Claim::Won,
            Some(Record::Pending { .. }) => Claim::Pending,
            // It comes again as the event that it was.
            Some(Record::Dropped { dropped_as }) if Some(dropped_as) == self.event.map(short).as_ref() => {
                Claim::Won
            }
            Some(Record::Done | Record::Dropped { .. }) => Claim::Replayed,
        }
    }
}

pub struct Deliveries<'a>(ReplayStore<'a>);

impl<'a> Deliveries<'a> {
    pub fn of(cluster: &Cluster, agent: &'a Agent) -> Self {
        Self(ReplayStore::of_deliveries(cluster, agent))
    }

    /// Takes all of a delivery's names or none. The holder renews its lease in the same way.
    pub async fn claim(&self, names: &[String], attempt: &Attempt<'_>) -> Result<Claim> {
        for (claimed, name) in names.iter().take(MAX_NAMES).enumerate() {
            let claim = |record: &mut Option<Record>| {
                let now = Timestamp::now().as_second();
                let claim = attempt.judge(record.as_ref(), now);
                if claim == Claim::Won {
                    *record = Some(attempt.record(now));
                }
                claim
            };
            let outcome = self.0.edit(name, claim).await;
            if !matches!(outcome, Ok(Claim::Won)) {
                self.release(&names[..claimed], attempt).await?;
                return outcome;
            }
        }
        Ok(Claim::Won)
    }

    /// Leaves alone what another try has taken over. An event's name stays on record, or whoever has seen the body
    /// could send it as another event, and so shut out the real retry.
    pub async fn release(&self, names: &[String], attempt: &Attempt<'_>) -> Result<()> {
        let release = |record: &mut Option<Record>| {
            if record.as_ref().is_some_and(|record| attempt.holds(record)) {
                *record = attempt.event.map(|event| Record::Dropped { dropped_as: short(event) });
            }
        };
        self.edit_each(names, release).await
    }

    pub async fn finish(&self, names: &[String]) -> Result<()> {
        self.edit_each(names, |record| *record = Some(Record::Done)).await
    }

    pub async fn drop_as(&self, names: &[String], event: &str) -> Result<()> {
        self.edit_each(names, |record| _ = record.get_or_insert(Record::Dropped { dropped_as: short(event) }))
            .await
    }

    async fn edit_each(&self, names: &[String], edit: impl Fn(&mut Option<Record>)) -> Result<()> {
        for name in names.iter().take(MAX_NAMES) {
            self.0.edit(name, &edit).await?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_stored_form_opens_and_an_unknown_one_does_not() {
        let forms = [
            (json!(null), Record::Done),
            (json!({"holder": "a", "until": 7}), Record::Pending { holder: "a".into(), until: 7 }),
            (json!({"droppedAs": "a"}), Record::Dropped { dropped_as: "a".into() }),
        ];
        for (stored, record) in forms {
            assert_eq!(json!(record), stored);
            assert_eq!(Record::deserialize(stored).unwrap(), record);
        }
        assert!(Record::deserialize(json!({"later": 1})).is_err());
    }

    #[test]
    fn a_lease_keeps_others_out_until_it_lapses_and_no_longer_than_the_limit() {
        let [first, second] = ["first", "second"].map(|id| Lease { id: id.into(), seconds: u32::MAX });
        let [first, second, released] =
            [Some(&first), Some(&second), None].map(|lease| Attempt { lease, event: None });
        let record = first.record(100);
        assert_eq!(first.judge(Some(&record), 100), Claim::Won);
        for other in [second, released] {
            assert_eq!([160, 161].map(|now| other.judge(Some(&record), now)), [Claim::Pending, Claim::Won]);
            assert_eq!(other.judge(Some(&Record::Done), i64::MAX), Claim::Replayed);
            assert!(!other.holds(&record));
        }
        assert!(!first.holds(&Record::Done));
    }
}
