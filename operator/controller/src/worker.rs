//! The loop that runs one planner over every object of one kind.

use std::{collections::HashMap, sync::Arc, time::Duration};

use cloister_cluster::Cluster;
use cloister_core::{meta::MetaExt, plan::Planner, state::Kind};
use jiff::Timestamp;
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{Instant, sleep_until},
};

use crate::{
    queue::{Lane, Queue},
    reconcile::{Tracked, reconcile},
};

/// A timer does not follow a clock that is set.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// A namespace and a name.
type Key = Arc<(String, String)>;

pub async fn run(cluster: &Cluster, kind: Kind, planner: Planner) {
    let mut changed = cluster.feed(kind);
    let (wake, mut woken) = mpsc::unbounded_channel::<Key>();
    let mut queue = Queue::<Key>::new();
    let mut tracked = HashMap::<Key, Tracked>::new();
    // The set stops its tasks when it is dropped, so a replica that has lost the lease writes no more.
    let mut running = JoinSet::new();
    cluster.observe(|observed| {
        for object in observed.all_of(kind) {
            queue.wake(Arc::new((object.namespace().into(), object.name().into())));
        }
    });
    loop {
        while let Some(key) = queue.start(Instant::now()) {
            let (key, record) = tracked.remove_entry(&key).unwrap_or_else(|| {
                let (wake, own) = (wake.clone(), Arc::clone(&key));
                let subscription = cluster.subscribe(move || drop(wake.send(Arc::clone(&own))));
                (key, Tracked { subscription, setback: None })
            });
            let cluster = cluster.clone();
            running.spawn(async move {
                (reconcile(&cluster, (kind, planner), (&key.0, &key.1), record).await, key)
            });
        }
        let timer = queue.next_timer();
        tokio::select! {
            // Wakes come first, so that those of one change merge into one reconcile.
            biased;
            Some(key) = changed.recv() => queue.wake(Arc::new(key)),
            Some(key) = woken.recv() => queue.wake(key),
            Some(Ok((outcome, key))) = running.join_next() => match outcome {
                Some((record, due)) => {
                    let is_over_quota = record.setback.as_ref().is_some_and(|setback| setback.is_over_quota());
                    let lane = if is_over_quota { Lane::OverQuota } else { Lane::Usual };
                    tracked.insert(Arc::clone(&key), record);
                    queue.finish(key, lane, due.map(instant_of));
                }
                None => queue.finish(key, Lane::Usual, None),
            },
            () = sleep_until(timer.unwrap_or_else(Instant::now)), if timer.is_some() => {}
        }
        while let Ok(key) = woken.try_recv() {
            queue.wake(key);
        }
    }
}

fn instant_of(time: Timestamp) -> Instant {
    let wait = Duration::try_from(time.duration_since(Timestamp::now())).unwrap_or_default();
    Instant::now() + wait.min(LONGEST_WAIT)
}
