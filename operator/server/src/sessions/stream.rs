//! A session's events as lines of JSON: those that are stored, and then each as it is.

use std::time::Duration;

use anyhow::Result;
use axum::body::Body;
use cloister_api::resources::{Agent, Sandbox};
use cloister_cluster::{records::Format, writes::is_not_found};
use cloister_core::meta::MetaExt;
use cloister_wire::gate::{Caller, Refusal};
use futures::{StreamExt, stream::BoxStream};
use k8s_openapi::api::core::v1::Secret;
use kube::{
    Api,
    runtime::watcher::{self, watch_object},
};
use tokio::time::timeout;

use super::{
    Sessions,
    in_flight::Guard,
    record::{HEARTBEAT, Record, Turns},
};

/// Each stream holds a watch at the API server.
const STREAMS_PER_AGENT: usize = 512;
/// Only a Cloister token is checked again while a stream is open, so it must not last. Its reader resumes by index.
const LIFETIME: Duration = Duration::from_mins(5);

type Versions = BoxStream<'static, watcher::Result<Option<Secret>>>;

struct Reader {
    sandboxes: Api<Sandbox>,
    session: String,
    turns: Turns,
    turn: usize,
    versions: Versions,
    /// This is the index, within this turn, of the next event to send. It may lie in a later turn.
    next: usize,
    _counted: [Guard; 2],
}

impl Sessions {
    pub async fn events(
        &self,
        agent: &Agent,
        id: &str,
        caller: &Caller,
        start: usize,
        revocation: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Body, Refusal> {
        let (sandbox, _) = self.find(agent, id, caller).await?;
        let counted = self.count_stream(agent, caller).ok_or_else(|| {
            Refusal::new(
                429,
                "too_many_streams",
                "You have your share of the agent's streams open. Close one.",
            )
        })?;
        let turns = Turns::of(&self.cluster, &sandbox);
        let reader = Reader {
            sandboxes: self.cluster.api(agent.metadata.namespace()),
            session: id.into(),
            versions: watch(&turns, 1),
            turns,
            turn: 1,
            next: start,
            _counted: counted,
        };
        let drain = self.drain.clone();
        let end = async move { timeout(LIFETIME, drain.closing()).await };
        // An error cuts the stream, and its reader resumes by index.
        Ok(Body::from_stream(
            futures::stream::try_unfold(reader, Reader::read).take_until(end).take_until(revocation),
        ))
    }

    /// A caller may hold no more streams than are free, so one gets half of them and leaves room for the next.
    fn count_stream(&self, agent: &Agent, caller: &Caller) -> Option<[Guard; 2]> {
        let uid = agent.metadata.uid();
        let key = format!("{uid} {:?}", (&caller.authenticator, &caller.principal_id, caller.in_person));
        let mut free = 0;
        let of_agent = self.streams.add(uid, |open| {
            free = STREAMS_PER_AGENT.saturating_sub(open);
            free > 0
        })?;
        Some([of_agent, self.streams.add(&key, |held| held < free)?])
    }
}

fn watch(turns: &Turns, number: usize) -> Versions {
    watch_object(turns.api().clone(), &turns.name(number)).boxed()
}

impl Reader {
    /// Returns the next lines, until the session's Sandbox is gone.
    async fn read(mut self) -> Result<Option<(String, Self)>> {
        loop {
            let Ok(Some(version)) = timeout(HEARTBEAT * 3 / 2, self.versions.next()).await else {
                match self.sandboxes.get_status(&self.session).await {
                    Err(error) if is_not_found(&error) => return Ok(None),
                    found => drop(found?),
                }
                self.turns.is_over(self.turn).await?;
                continue;
            };
            let Some(secret) = version? else {
                self.skip_deleted_turns().await?;
                continue;
            };
            let record = Record::decode(&secret)?;
            let lines =
                String::from_iter(record.events.iter().skip(self.next).map(|event| format!("{event}\n")));
            self.next = self.next.max(record.events.len());
            if record.is_over {
                self.next -= record.events.len();
                self.go_to(self.turn + 1);
            }
            if !lines.is_empty() {
                return Ok(Some((lines, self)));
            }
        }
    }

    /// A turn that is absent has usually not begun. If a later one has, it was deleted and will never come.
    async fn skip_deleted_turns(&mut self) -> Result<()> {
        let numbers = self.turns.numbers().await?;
        if let Some(&stored) = numbers.range(self.turn..).next()
            && stored != self.turn
        {
            self.go_to(stored);
        }
        Ok(())
    }

    fn go_to(&mut self, turn: usize) {
        self.turn = turn;
        self.versions = watch(&self.turns, turn);
    }
}
