//! Asking the API server whose token this is.

use std::sync::Arc;

use axum::http::{StatusCode, header::AUTHORIZATION, request::Parts};
use cloister_core::{meta::MetaExt, state::Observed, view::PodView};
use cloister_proxy::{client::Network, turns::Turns};
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec, UserInfo};
use kube::{Api, Client};

/// Anyone in the cluster can present a token, and each costs the API server a review. So junk from one
/// address waits behind itself. It is not refused by address, which an honest broker may share.
pub struct Reviewer {
    audience: &'static str,
    turns: Turns<Option<Network>>,
}

impl Reviewer {
    pub const fn new(audience: &'static str) -> Self {
        Self { audience, turns: Turns::new(16) }
    }

    /// Returns nobody, unless the token is valid and was made for this audience.
    pub async fn user_of(
        &self,
        client: &Client,
        sender: Option<Network>,
        token: &str,
    ) -> kube::Result<Option<UserInfo>> {
        let spec = TokenReviewSpec { audiences: Some(vec![self.audience.into()]), token: Some(token.into()) };
        let review = TokenReview { spec, ..Default::default() };
        let reviewing = async { Api::all(client.clone()).create(&Default::default(), &review).await };
        let status = self.turns.run(sender, reviewing).await?.status.unwrap_or_default();
        let is_ours = status.authenticated == Some(true)
            && status.audiences.iter().flatten().any(|audience| audience == self.audience);
        Ok(if is_ours { status.user } else { None })
    }

    /// Returns the pod to which a request's bearer token is bound.
    pub async fn pod_of(&self, client: &Client, request: &Parts) -> Result<BoundPod, StatusCode> {
        let token =
            request.headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
        let sender = request.extensions.get().copied();
        let user =
            self.user_of(client, sender, token.ok_or(StatusCode::UNAUTHORIZED)?).await.map_err(|error| {
                tracing::warn!(audience = self.audience, "cannot review a token: {error}");
                StatusCode::SERVICE_UNAVAILABLE
            })?;
        BoundPod::of(&user.ok_or(StatusCode::UNAUTHORIZED)?).ok_or(StatusCode::FORBIDDEN)
    }
}

pub struct BoundPod {
    pub namespace: String,
    pub account: String,
    name: String,
    uid: String,
}

impl BoundPod {
    fn of(user: &UserInfo) -> Option<Self> {
        let (namespace, account) =
            user.username.as_deref()?.strip_prefix("system:serviceaccount:")?.split_once(':')?;
        let extra = |name: &str| {
            user.extra.as_ref()?.get(&format!("authentication.kubernetes.io/{name}"))?.first().cloned()
        };
        Some(Self {
            namespace: namespace.into(),
            account: account.into(),
            name: extra("pod-name")?,
            uid: extra("pod-uid")?,
        })
    }

    /// Returns this very pod, and no later one of its name.
    pub fn find<'a>(&self, observed: &Observed<'a>) -> Option<&'a Arc<PodView>> {
        observed.pods().get(&self.namespace, &self.name).filter(|pod| pod.metadata.uid() == self.uid)
    }
}
