//! Callers whom Kubernetes authenticates.

use async_trait::async_trait;
use cloister_api::http::LOGIN_SIGNER;
use cloister_auth::{API_AUDIENCE, LoginMethod, Rejected};
use cloister_policy::access::Subject;
use k8s_openapi::api::certificates::v1::{CertificateSigningRequest, CertificateSigningRequestSpec};
use kube::Api;

use super::{Answer, Authenticator, PendingChallenge, Presented};
use crate::{
    error::Result,
    identity::{Caller, RequestContext},
    token_review::Reviewer,
};

pub struct Kubernetes(Reviewer);

impl Kubernetes {
    pub fn new() -> Self {
        Self(Reviewer::new(API_AUDIENCE))
    }
}

#[async_trait]
impl Authenticator for Kubernetes {
    fn name(&self) -> &'static str {
        "kubernetes"
    }

    fn nonce(&self, random: &str) -> Option<String> {
        Some(format!("cloister-login-{random}"))
    }

    /// A client certificate cannot be shown to us, and a cluster credential should not be. But the API
    /// server stamps every CertificateSigningRequest with its author, and nobody can change that.
    async fn verify(
        &self,
        context: &RequestContext,
        pending: &PendingChallenge,
        _: &Answer<'_>,
    ) -> Result<(String, LoginMethod)> {
        let requests = Api::<CertificateSigningRequest>::all(context.cluster.client().clone());
        let request = requests
            .get_opt(&pending.nonce)
            .await?
            .filter(|request| request.spec.signer_name == LOGIN_SIGNER);
        let CertificateSigningRequestSpec { username, uid, groups, extra, .. } = request
            .ok_or(Rejected("create a CertificateSigningRequest with the nonce as its name, for the signer cloister.dev/login"))?
            .spec;
        // If this fails, Kubernetes clears it away after a day.
        let _ = requests.delete(&pending.nonce, &Default::default()).await;
        let username = username
            .filter(|name| !name.is_empty())
            .ok_or(Rejected("Kubernetes has not said who made the request"))?;
        let groups = groups.unwrap_or_default();
        let extra = extra.into_iter().flatten().collect();
        Ok((Subject::user(&username).id, LoginMethod::Kubernetes { username, uid, groups, extra }))
    }

    async fn authenticate(
        &self,
        context: &RequestContext,
        presented: &Presented<'_>,
    ) -> Result<Option<Caller>> {
        const UNKNOWN: Rejected = Rejected(
            "the token is not valid, or is from an unknown issuer; a Kubernetes token needs: kubectl create token NAME --audience cloister",
        );
        let Some(token) = presented.bearer() else { return Ok(None) };
        presented.issuer.as_ref().ok_or(Rejected("the token is not a signed JWT with an issuer"))?;
        let sender = Some(context.peer.into());
        let user = self.0.user_of(context.cluster.client(), sender, token).await?.ok_or(UNKNOWN)?;
        let caller = Caller::user(user.username.as_deref().ok_or(UNKNOWN)?, "kubernetes");
        Ok(Some(Caller { kubernetes: Some(user), ..caller }))
    }
}
