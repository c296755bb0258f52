//! Storing the refresh token that replaces a spent one, for as long as that takes.

use std::time::Duration;

use cloister_cluster::{
    Retry,
    events::{self, EventType},
};
use cloister_core::{meta::MetaExt, reason::Reason, secrets::minted::Issued};
use cloister_wire::{Secret, backoff::Backoff};
use kube::{Resource, ResourceExt};
use tokio::time::Instant;

use super::{
    Error,
    receipt::Receipt,
    refresh::{ROTATES_ANNOTATION, Refresh},
    unsaved::Unsaved,
};
use crate::token_writer;

/// No write is begun after this, so that the last one ends within the lock's time.
const WRITE_BACK_TIMEOUT: Duration = Duration::from_secs(22);
const BETWEEN_WRITES: Backoff =
    Backoff { first: Duration::from_millis(100), longest: Duration::from_secs(3) };

impl Refresh {
    /// The caller waits out an outage of the API server, so that a replica that is stopping does too.
    pub(super) async fn save_or_warn(&self) {
        let deadline = Instant::now() + WRITE_BACK_TIMEOUT;
        let mut retry = Retry::with(BETWEEN_WRITES);
        let error = loop {
            match self.save().await {
                Ok(()) => return,
                Err(error) if is_passing(&error) && Instant::now() < deadline => retry.wait().await,
                Err(error) => break error,
            };
        };
        if self.unsaved.get(&self.location()).is_some_and(|unsaved| unsaved.successor.is_some()) {
            let note = format!(
                "The rotated refresh token is only in memory, and is lost if the operator restarts before it can be \
                 stored: {error}"
            );
            let binding = &self.binding.metadata;
            tracing::warn!(namespace = binding.namespace(), binding = binding.name(), "{note}");
            let regarding = self.binding.object_ref(&());
            events::publish(&self.cluster, regarding, EventType::Warning, Reason::WriteBackFailed, &note)
                .await;
        }
    }

    pub(super) async fn keep_saving(self) {
        let mut retry = Retry::on_error();
        while !self.unsaved.leave_if_saved(&self.location()) {
            retry.wait().await;
            self.cluster.observe(|observed| self.unsaved.drop_orphans(observed, Instant::now()));
            if let Err(error) = self.exclusively(self.save()).await {
                tracing::debug!(
                    binding = self.binding.metadata.name(),
                    "cannot store a refresh token: {error}"
                );
            }
        }
    }

    /// Tries once to bring the Secret and the receipt up to date with this replica's memory. It needs the lock.
    pub(super) async fn save(&self) -> Result<(), Error> {
        let location = self.location();
        let Some(Unsaved { stored, successor, .. }) = self.unsaved.get(&location) else { return Ok(()) };
        let receipt = Receipt::new(&self.cluster, &location, &stored);
        if let Some(successor) = successor
            && let Err(error) = self.write_back(&stored, &successor).await
        {
            // There is none yet if this was the first rotation.
            if matches!(receipt.sender().await, Ok(None))
                && let Err(error) = receipt.write().await
            {
                tracing::warn!("cannot record that a refresh token is spent: {error}");
            }
            return Err(error);
        }
        receipt.withdraw().await?;
        self.unsaved.forget(&location);
        Ok(())
    }

    async fn write_back(&self, stored: &Secret, issued: &Issued) -> Result<(), Error> {
        let mut secret = match self.read().await {
            Ok((secret, tokens)) if tokens.refresh_token.as_ref() == Some(stored) => secret,
            // What somebody has put there meanwhile is newer, and a user who has disconnected wants no tokens kept.
            Ok(_) | Err(Error::NotSignedIn) => return Ok(()),
            Err(error) => return Err(error),
        };
        if secret.immutable == Some(true) {
            return Err(Error::Immutable);
        }
        token_writer::put(&self.cluster, &self.binding, &self.store, &mut secret, issued).await?;
        secret.annotations_mut().insert(ROTATES_ANNOTATION.into(), "true".into());
        self.replace(&secret).await?;
        self.log("Stored a rotated refresh token");
        Ok(())
    }
}

/// Says whether the same write may well succeed in a moment, with nobody's help.
fn is_passing(error: &Error) -> bool {
    match error {
        Error::Kubernetes(kube::Error::Api(status)) => matches!(status.code, 409 | 429 | 500..),
        Error::Kubernetes(_) | Error::Storing(_) => true,
        _ => false,
    }
}
