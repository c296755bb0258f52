//! Logging in with a kubeconfig, whose credential Cloister never sees.
//!
//! The API server stamps every CertificateSigningRequest with its author. One that is named after a challenge's
//! nonce therefore proves who holds the challenge. Nothing signs it, and the operator deletes it.

use anyhow::{Context, Result};
use cloister_api::http::{
    LOGIN_SIGNER,
    login::{Challenge, Issued, Verify},
};
use k8s_openapi::{
    ByteString,
    api::certificates::v1::{CertificateSigningRequest, CertificateSigningRequestSpec},
};
use kube::{Api, api::ObjectMeta};
use rcgen::{CertificateParams, KeyPair};
use tokio::time::timeout;

use crate::{client::REQUEST_TIMEOUT, cluster::plain, session::Session};

pub async fn log_in(session: &Session) -> Result<Issued> {
    let requests = Api::all(session.cluster().await?.client.clone());
    let challenge = Challenge { provider: Some("kubernetes".into()), email: None, pubkey: None };
    let challenge = session.call_anonymously(challenge).await?;
    timeout(REQUEST_TIMEOUT, requests.create(&Default::default(), &signing_request(challenge.nonce)?))
        .await
        .context("the cluster gave no answer")?
        .map_err(plain)
        .context(
            "cannot log in with the kubeconfig, so ask a cluster admin or use `cloister auth login --email`",
        )?;
    let (challenge_id, ttl_days) = (challenge.challenge_id, None);
    session
        .call_anonymously(Verify { challenge_id, signature: String::new(), invite_code: None, ttl_days })
        .await
}

fn signing_request(name: String) -> Result<CertificateSigningRequest> {
    let request = CertificateParams::default().serialize_request(&KeyPair::generate()?)?.pem()?;
    Ok(CertificateSigningRequest {
        metadata: ObjectMeta { name: Some(name), ..Default::default() },
        spec: CertificateSigningRequestSpec {
            request: ByteString(request.into()),
            signer_name: LOGIN_SIGNER.into(),
            usages: Some(vec!["client auth".into()]),
            ..Default::default()
        },
        status: None,
    })
}
