//! The stream of configurations, which has one line of JSON for each, and reconnecting to it.

use std::{
    error::Error,
    fmt,
    hash::{BuildHasher, RandomState},
    ops::ControlFlow,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use cloister_wire::backoff::Backoff;
use http::{Response, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Body;
use tokio::time::{sleep, timeout};

/// The operator sends an empty line every 10 seconds.
const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// A new pod's first attempts often fail while its network is set up, and its start waits for them.
const STARTING: Backoff = Backoff { first: Duration::from_millis(25), longest: Duration::from_secs(2) };
/// All clients of a replica lose their streams at once, so their return is spread out.
const RECONNECTING: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(2) };

/// Marks the end of a stream that the operator had accepted.
#[derive(Debug)]
struct Interrupted;

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the stream broke off")
    }
}

#[derive(Default)]
struct Attempts {
    failures: u32,
    has_connected: bool,
}

impl Attempts {
    /// Records a failure, and returns the wait before the next attempt.
    fn fail(&mut self, error: &anyhow::Error, random: u64) -> Duration {
        if error.is::<Interrupted>() {
            *self = Self { failures: 0, has_connected: true };
        }
        self.failures = self.failures.saturating_add(1);
        if self.has_connected {
            RECONNECTING.delay(self.failures, random)
        } else {
            // Each step is taken twice, so that a pod does not wait long after its network is ready.
            STARTING.delay(self.failures.div_ceil(2), random)
        }
    }

    /// Whether the failures have gone on for some seconds, which neither a start nor a rollout explains.
    fn is_outage(&self) -> bool {
        self.failures > if self.has_connected { 3 } else { 14 }
    }
}

/// Calls `follow` until it succeeds, with back-off. Each call must dial anew, so that it can reach another replica.
pub async fn keep_trying<F: Future<Output = Result<()>>>(follow: impl Fn() -> F) {
    let mut attempts = Attempts::default();
    while let Err(error) = follow().await {
        let wait = attempts.fail(&error, RandomState::new().hash_one(()));
        if attempts.is_outage() {
            tracing::warn!("no stream from the operator: {error:#}");
        } else {
            tracing::debug!("no stream from the operator: {error:#}");
        }
        sleep(wait).await;
    }
}

/// Gives `apply` each line that is not empty, and succeeds only if `apply` breaks off.
///
/// It calls `discard` when the last configuration no longer holds: the operator answers 410, or `apply` fails on a
/// newer one. Through any other failure, such as a 503 or a stream that ends, the last configuration is kept.
pub async fn read_lines<B>(
    response: Response<B>,
    longest: usize,
    apply: impl Fn(Vec<u8>) -> Result<ControlFlow<()>>,
    discard: impl Fn(),
) -> Result<()>
where
    B: Body<Data = Bytes, Error: Error + Send + Sync + 'static> + Unpin,
{
    if response.status() == StatusCode::GONE {
        discard();
    }
    ensure!(response.status().is_success(), "it answered {}", response.status());
    let mut body = response.into_body();
    let mut line = Vec::new();
    loop {
        let frame = timeout(READ_TIMEOUT, body.frame()).await;
        let frame = frame.context(Interrupted)?.context(Interrupted)?.context(Interrupted)?;
        let data = frame.into_data().unwrap_or_default();
        for piece in data.split_inclusive(|byte| *byte == b'\n') {
            line.extend_from_slice(piece);
            ensure!(line.len() <= longest, "its configuration is too large");
            if line == b"\n" {
                line.clear();
            } else if line.ends_with(b"\n")
                && apply(std::mem::take(&mut line)).inspect_err(|_| discard())?.is_break()
            {
                return Ok(());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};

    use http_body_util::Full;

    use super::*;

    /// A client whose configuration is a number, and which stops at 0.
    struct Client(Cell<Option<u8>>);

    impl Client {
        async fn read(&self, status: u16, body: &'static str) -> Result<()> {
            let response = Response::builder().status(status).body(Full::new(Bytes::from(body)))?;
            let apply = |line: Vec<u8>| {
                let number = serde_json::from_slice(&line)?;
                if number == 0 {
                    return Ok(ControlFlow::Break(()));
                }
                self.0.set(Some(number));
                Ok(ControlFlow::Continue(()))
            };
            read_lines(response, 100, apply, || self.0.set(None)).await
        }
    }

    #[tokio::test]
    async fn only_a_dismissal_or_an_unreadable_line_discards_the_configuration() {
        let cases = [
            (503, "2\n", Some(1)),
            (200, "\n", Some(1)),
            (200, "2\n3", Some(2)),
            (410, "", None),
            (200, "x\n", None),
        ];
        for (status, body, expected) in cases {
            let client = Client(Some(1).into());
            assert!(client.read(status, body).await.is_err());
            assert_eq!(client.0.get(), expected, "{status} {body:?}");
        }
    }

    #[tokio::test]
    async fn a_client_that_a_replica_turns_away_goes_on_to_the_next() {
        let client = Client(Some(1).into());
        let replicas = RefCell::new(vec![(200, "2\n0\n"), (503, "")]);
        keep_trying(|| {
            assert_eq!(client.0.get(), Some(1));
            let (status, body) = replicas.borrow_mut().pop().unwrap();
            client.read(status, body)
        })
        .await;
        assert_eq!(client.0.get(), Some(2));
    }

    #[tokio::test]
    async fn a_new_pod_retries_at_once_but_clients_of_a_closing_replica_spread_out() {
        let client = Client(None.into());
        let refused = client.read(503, "").await.unwrap_err();
        assert!(Attempts::default().fail(&refused, u64::MAX) <= STARTING.first);
        let ended = client.read(200, "1\n").await.unwrap_err();
        let waits = [0, 400_000_000].map(|random| Attempts::default().fail(&ended, random).as_millis());
        assert_eq!(waits, [500, 900]);
    }
}
