//! Ending what is being relayed for a Cloister token, once it is revoked or its holder has lost the right.

use std::{
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use cloister_proxy::client::Network;
use cloister_wire::gate::{Evidence, Rpc};
use hyper::body::{Body as HttpBody, Frame, SizeHint};
use tokio::{task::JoinHandle, time::sleep};

use crate::{Gate, body::Body, limits};

/// The checks have a task, since a body that waits for a slow reader is not polled, and would sit on a turn at the
/// operator. The default never comes, as for a caller who has no Cloister token.
#[derive(Default)]
pub struct Revocation {
    checks: Option<JoinHandle<()>>,
    has_come: bool,
}

impl Revocation {
    pub fn of(gate: &'static Gate, client: Network, evidence: &Evidence) -> Self {
        let Evidence::Token(token) = evidence else { return Self::default() };
        let rpc = Rpc::MayContinue { token: token.clone() };
        let checks = tokio::spawn(async move {
            loop {
                sleep(limits::POLICY_AGE).await;
                // An operator that is away, or too old to know the question, cuts nobody off.
                if gate.operator.ask(client, &rpc).await == Ok(false) {
                    return;
                }
            }
        });
        Self { checks: Some(checks), has_come: false }
    }

    /// Returns nothing if the revocation comes before `work` ends.
    pub async fn unless<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            done = work => Some(done),
            () = poll_fn(|context| self.poll(context)) => None,
        }
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        self.has_come |= self.checks.take_if(|checks| Pin::new(checks).poll(context).is_ready()).is_some();
        if self.has_come { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Drop for Revocation {
    fn drop(&mut self) {
        if let Some(checks) = &self.checks {
            checks.abort();
        }
    }
}

/// A response's body, which fails at the revocation, so that its reader does not take it for whole.
pub struct Revocable(pub Body, pub Revocation);

impl HttpBody for Revocable {
    type Data = Bytes;
    type Error = <Body as HttpBody>::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        if self.1.poll(context).is_ready() {
            return Poll::Ready(Some(Err("the caller has lost the right to this call".into())));
        }
        Pin::new(&mut self.0).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}
