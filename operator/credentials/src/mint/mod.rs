//! Credentials that the operator makes from a long-lived secret, which never leaves it.
//!
//! ```text
//! broker ─> cache ─┬─> client credentials ──────────────────┐
//!                  ├─> refresh: lock, exchange, write back ─┼─> oauth ─> the token endpoint
//!                  └─> assertions: GitHub Apps, Google ─────┘
//!        └─> aws: a signing key for one day, region and service
//! ```

mod assertions;
mod aws;
mod cache;
mod error;
mod lock;
mod receipt;
mod refresh;
#[cfg(test)]
mod tests;
mod unsaved;
mod write_back;

use std::sync::Arc;

use cache::TokenCache;
use cloister_api::resources::Sandbox;
use cloister_cluster::{
    Cluster,
    events::{self, EventType},
    records::Records,
};
use cloister_core::{
    meta::MetaExt,
    reason::Reason,
    secrets::{Minted, minted::CredentialSource},
};
use cloister_proxy::serve::Drain;
use cloister_wire::{AccessToken, MintAnswer, MintRequest, Secret};
use error::Error;
use jiff::Timestamp;
use kube::Resource;
use refresh::Refresh;
use unsaved::UnsavedTokens;

use crate::oauth::token::{self, Grant};

#[derive(Clone)]
pub struct Minter {
    cluster: Cluster,
    records: Records,
    drain: Drain,
    cache: Arc<TokenCache>,
    unsaved: Arc<UnsavedTokens>,
}

impl Minter {
    pub fn new(cluster: Cluster, records: Records, drain: Drain) -> Self {
        Self { cluster, records, drain, cache: Arc::default(), unsaved: Arc::default() }
    }

    pub async fn mint(&self, sandbox: &Sandbox, minted: Minted, request: MintRequest) -> MintAnswer {
        // A broker that is behind would otherwise send one binding's token to another's hosts.
        if request.cache_key != minted.cache_key {
            return MintAnswer::Failed("its binding has just changed; try again".into());
        }
        if let CredentialSource::Aws(key) = &minted.source {
            return aws::derive(key, request.aws.as_ref(), Timestamp::now());
        }
        let sign_in = MintAnswer::SignIn {
            display_name: minted.display_name().into(),
            url: self.cluster.observe(|observed| minted.sign_in_url(observed, sandbox)),
        };
        let minter = self.clone();
        // Neither a broker that hangs up nor the replica's exit may cut this short, and lose a rotated refresh token.
        match self.drain.spawn(async move { minter.token(&minted, request.rejected).await }).await {
            Ok(Ok(token)) => MintAnswer::Token(token),
            Ok(Err(error)) if matches!(*error, Error::NotSignedIn) => sign_in,
            Ok(Err(error)) => MintAnswer::Failed(error.to_string()),
            Err(_) => MintAnswer::Failed("the operator is stopping; try again".into()),
        }
    }

    async fn token(&self, minted: &Minted, rejected: Option<Secret>) -> Result<AccessToken, Arc<Error>> {
        let slot = self.cache.slot(&minted.cache_key);
        let mut slot = slot.lock().await;
        let rejected = slot.evict(&minted.version, rejected);
        if let Some(outcome) = slot.cached() {
            return outcome;
        }
        let binding = &minted.binding;
        match self.fetch(minted, rejected).await {
            Ok(token) => {
                let metadata = &binding.metadata;
                tracing::info!(namespace = metadata.namespace(), binding = metadata.name(), "Minted a token");
                Ok(slot.fill(token))
            }
            Err(error) => {
                if slot.is_news(&error) {
                    let note = format!("No token: {error}");
                    let regarding = binding.object_ref(&());
                    events::publish(&self.cluster, regarding, EventType::Warning, Reason::MintFailed, &note)
                        .await;
                }
                slot.fail(error)
            }
        }
    }

    async fn fetch(&self, minted: &Minted, rejected: Option<Secret>) -> Result<AccessToken, Error> {
        let installation = self.cluster.installation();
        match &minted.source {
            CredentialSource::ClientCredentials(client) => {
                Ok(token::exchange(installation, client, Grant::ClientCredentials).await?.access)
            }
            CredentialSource::Refreshed(client, store) => {
                let refresh = Refresh {
                    cluster: self.cluster.clone(),
                    records: self.records.clone(),
                    unsaved: Arc::clone(&self.unsaved),
                    binding: Arc::clone(&minted.binding),
                    store: store.clone(),
                };
                let spend = |refresh_token: Secret| async move {
                    token::exchange(installation, client, Grant::RefreshToken(&refresh_token)).await
                };
                refresh.run(rejected, spend).await
            }
            CredentialSource::GithubApp(app) => assertions::github_token(installation, app).await,
            CredentialSource::Gcp(account) => assertions::google_token(installation, account).await,
            CredentialSource::Aws(_) => Err(Error::HasNoToken),
        }
    }
}
