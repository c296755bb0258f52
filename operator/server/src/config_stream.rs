//! A stream of configurations, one JSON document a line, as brokers and gates both receive it.

use std::{convert::Infallible, time::Duration};

use axum::body::Body;
use cloister_cluster::{Cluster, Listener};
use cloister_proxy::serve::Drain;
use futures::{StreamExt, stream};
use jiff::Timestamp;
use serde::Serialize;
use tokio::time::{Instant, timeout};

use crate::availability::Availability;

/// An empty line this often lets the peer tell a quiet stream from a dead one.
const HEARTBEAT: Duration = Duration::from_secs(10);

pub enum Update {
    Unchanged,
    Send(Vec<u8>),
    /// The stream ends, after this line if there is one.
    End(Option<Vec<u8>>),
}

pub trait Source: Send + 'static {
    /// Works the configuration out afresh. It is called again when anything read through `listener` changes.
    fn update(&mut self, listener: &Listener) -> Update;

    /// Returns when `update` is due even if nothing changes.
    fn due_at(&self) -> Option<Timestamp> {
        None
    }
}

pub fn line(configuration: &impl Serialize) -> Option<Vec<u8>> {
    let mut line = serde_json::to_vec(configuration).ok()?;
    line.push(b'\n');
    Some(line)
}

#[derive(Clone)]
pub struct Streams {
    pub drain: Drain,
    pub availability: Availability,
}

impl Streams {
    /// The stream breaks off when the replica closes or stands down. Its peer then keeps the configuration that
    /// it has, and turns to another replica.
    pub fn open(&self, cluster: &Cluster, source: impl Source) -> Body {
        // It is boxed because `unfold` has room for its state twice.
        let state =
            Box::new(Stream { source, listener: cluster.listen(), is_outdated: true, has_ended: false });
        let lines = stream::unfold(state, |mut state| async move { Some((state.next_line().await?, state)) });
        let Self { drain, availability } = self.clone();
        let handover = async move {
            tokio::select! {
                () = drain.closing() => {}
                () = availability.stands_down() => {}
            }
        };
        Body::from_stream(lines.take_until(handover).map(Ok::<_, Infallible>))
    }
}

struct Stream<S> {
    source: S,
    listener: Listener,
    is_outdated: bool,
    has_ended: bool,
}

impl<S: Source> Stream<S> {
    async fn next_line(&mut self) -> Option<Vec<u8>> {
        let heartbeat_at = Instant::now() + HEARTBEAT;
        while !self.has_ended {
            if std::mem::take(&mut self.is_outdated) || self.due_in().is_zero() {
                match self.source.update(&self.listener) {
                    Update::Unchanged => {}
                    Update::Send(line) => return Some(line),
                    Update::End(line) => {
                        self.has_ended = true;
                        return line;
                    }
                }
            }
            let quiet_for = heartbeat_at.duration_since(Instant::now());
            if quiet_for.is_zero() {
                return Some(b"\n".to_vec());
            }
            self.is_outdated = timeout(quiet_for.min(self.due_in()), self.listener.changed()).await.is_ok();
        }
        None
    }

    fn due_in(&self) -> Duration {
        let until = |due: Timestamp| due.duration_since(Timestamp::now()).try_into().unwrap_or_default();
        self.source.due_at().map_or(Duration::MAX, until)
    }
}
