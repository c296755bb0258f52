//! Refused credentials beyond the rate. A line for each would let a stranger fill the log, so they are counted.

use std::{collections::HashMap, mem, sync::Arc, time::Duration};

use cloister_proxy::{client::Network, logging::AUDIT_TARGET, serve::Drain};
use parking_lot::Mutex;

const PERIOD: Duration = Duration::from_secs(2);
/// In one period, further clients are counted together.
const NAMED_CLIENTS: usize = 64;

#[derive(Default)]
pub struct Unaudited(Arc<Mutex<HashMap<Option<Network>, u64>>>);

impl Unaudited {
    pub fn count(&self, client: Network, drain: &Drain) {
        let mut counts = self.0.lock();
        if counts.is_empty() {
            let counts = Arc::clone(&self.0);
            drain.spawn(async move {
                tokio::time::sleep(PERIOD).await;
                let counts = mem::take(&mut *counts.lock());
                counts.into_iter().for_each(|(client, count)| write(client, count));
            });
        }
        let named =
            Some(client).filter(|client| counts.len() < NAMED_CLIENTS || counts.contains_key(&Some(*client)));
        *counts.entry(named).or_default() += 1;
    }
}

fn write(client: Option<Network>, count: u64) {
    let peer = client.map_or("others".into(), |client| client.to_string());
    let reason = "these credentials were refused beyond the rate limit";
    tracing::info!(target: AUDIT_TARGET, audit = "login", peer, allowed = false, count, reason);
}
