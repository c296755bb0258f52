//! Telling the operator, once each, which keys have been used with which hosts.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use cloister_policy::Destination;
use cloister_wire::{RECORDED_HOSTS, RECORDED_USES, Report, Use};
use parking_lot::Mutex;
use tokio::{sync::Notify, time::sleep};

use crate::{broker::Broker, operator, settings::Settings};

/// The first use is reported at once, and those of the next moments together.
const GATHER_FOR: Duration = Duration::from_secs(2);
/// With the longest names, this many fit into a report.
const BATCH: usize = 8;

#[derive(Default)]
pub struct Usage {
    seen: Mutex<Vec<(Arc<str>, Destination)>>,
    unreported: Mutex<Vec<Use>>,
    noted: Notify,
}

impl Usage {
    pub fn note(&self, settings: &Settings, key: &Arc<str>, destination: &Destination) {
        let Some((_, binding)) = settings.bindings.iter().find(|(served, _)| served == key) else { return };
        let mut seen = self.seen.lock();
        let hosts = seen.iter().filter(|(known, _)| known == binding).map(|(_, host)| host);
        // One more than is recorded, by which the operator learns that there are more.
        if hosts.clone().any(|host| host == destination)
            || hosts.count() > RECORDED_HOSTS
            || seen.len() >= RECORDED_USES * RECORDED_HOSTS
        {
            return;
        }
        seen.push((Arc::clone(binding), destination.clone()));
        let (key, binding) = (Arc::clone(key), Arc::clone(binding));
        self.unreported.lock().push(Use { key, binding, host: destination.to_string() });
        self.noted.notify_one();
    }
}

pub async fn report_all(broker: &Broker) -> Result<()> {
    let unreported = &broker.usage.unreported;
    loop {
        let uses: Vec<_> = unreported.lock().iter().take(BATCH).cloned().collect();
        if uses.is_empty() {
            return Ok(());
        }
        operator::report(broker, &Report::Usage { uses: uses.clone() }).await?;
        unreported.lock().retain(|waiting| !uses.contains(waiting));
    }
}

pub async fn keep_reporting(broker: &'static Broker) {
    loop {
        if report_all(broker).await.is_ok() {
            sleep(GATHER_FOR).await;
            broker.usage.noted.notified().await;
        } else {
            sleep(GATHER_FOR).await;
        }
    }
}
