//! Asking the API server whose token this is.

use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode, header::AUTHORIZATION};
use cloister_core::{meta::MetaExt, state::Observed, view::PodView};
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec, UserInfo};
use kube::{Api, Client};
use tokio::sync::Semaphore;

/// Anyone in the cluster can present a token, and each costs the API server a review.
pub struct Reviewer {
    audience: &'static str,
    permits: Semaphore,
}

impl Reviewer {
    pub const fn new(audience: &'static str) -> Self {
        Self { audience, permits: Semaphore::const_new(16) }
    }

    /// Returns nobody, unless the token is valid and was made for this audience.
    pub async fn review(&self, client: &Client, token: &str) -> kube::Result<Option<UserInfo>> {
        let _permit = self.permits.acquire().await;
        let spec = TokenReviewSpec { audiences: Some(vec![self.audience.into()]), token: Some(token.into()) };
        let review = TokenReview { spec, ..Default::default() };
        let status =
            Api::all(client.clone()).create(&Default::default(), &review).await?.status.unwrap_or_default();
        let is_ours = status.authenticated == Some(true)
            && status.audiences.iter().flatten().any(|audience| audience == self.audience);
        Ok(if is_ours { status.user } else { None })
    }

    /// Returns the pod to which a request's bearer token is bound.
    pub async fn bound_pod(&self, client: &Client, headers: &HeaderMap) -> Result<BoundPod, StatusCode> {
        let token = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
        let user = self.review(client, token.ok_or(StatusCode::UNAUTHORIZED)?).await.map_err(|error| {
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
