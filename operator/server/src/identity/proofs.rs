//! Challenges and signed requests, each of which works once.

use cloister_auth::sha256;
use cloister_cluster::records::{Record, Records};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// A replica whose clock is behind must still find a proof spent.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(1);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Spent {
    hash: String,
    until: Timestamp,
}

impl Record for Spent {
    const KIND: &'static str = "spent";

    fn id(&self) -> String {
        self.hash.clone()
    }

    fn expires_at(&self) -> Option<Timestamp> {
        self.until.checked_add(CLOCK_SKEW).ok()
    }
}

/// Succeeds once for each proof, whichever replica is asked, because only one object can have its name.
pub async fn spend(records: &Records, proof: &str, until: Timestamp) -> Result<()> {
    let spent = Spent { hash: sha256(proof), until };
    if records.get::<Spent>(&spent.hash).is_some() || !records.create(&spent).await? {
        return Err(Error::unauthorized("this proof has been used already; make another"));
    }
    Ok(())
}

#[test]
fn version_1_opens() {
    let stored = serde_json::json!({"hash": "ab", "until": "2999-01-01T00:00:00Z"});
    super::assert_opens_whole::<Spent>("spent", stored);
}
