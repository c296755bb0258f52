//! SSH and Nostr: proof of holding a key that a policy lists.

use std::{collections::BTreeSet, sync::Arc};

use async_trait::async_trait;
use axum::http::{header::HOST, uri::Authority};
use cloister_auth::{
    LoginMethod, Rejected,
    nostr::{Event, REQUEST_WINDOW},
    ssh,
};
use cloister_policy::access::Subject;
use jiff::Timestamp;

use super::{Answer, Authenticator, PendingChallenge, Presented, own};
use crate::{
    error::{Error, Result},
    identity::{Caller, Key, RequestContext, invites},
    internal_tls::InternalTls,
};

fn only_one<'a>(names: &BTreeSet<&'a str>) -> Option<&'a str> {
    if names.len() == 1 { names.first().copied() } else { None }
}

impl Key {
    /// Returns the key's one name in the org or project of `path`, whatever name another org has listed it under.
    fn name_at<'a>(&self, context: &'a RequestContext, path: &str) -> Option<&'a str> {
        let namespace = path.strip_prefix("/orgs/").or(path.strip_prefix("/projects/"))?.split('/').next()?;
        let listings = context.directory.listings(&self.fingerprint).iter();
        let here = listings.filter(|listing| context.tenancy().covers(&listing.namespace, namespace));
        let names: BTreeSet<&str> = here.map(|listing| listing.user.as_str()).collect();
        only_one(&names)
    }

    /// Returns whose key this is. The caller has proved that they hold it, so the messages may say where it is listed.
    async fn owner(
        &self,
        context: &RequestContext,
        claimed: Option<&str>,
        invite_code: Option<&str>,
    ) -> Result<(String, LoginMethod)> {
        let proof = LoginMethod::Key { fingerprint: self.fingerprint.clone() };
        let names: BTreeSet<&str> = context
            .directory
            .listings(&self.fingerprint)
            .iter()
            .map(|listing| listing.user.as_str())
            .collect();
        if invite_code.is_some() || names.is_empty() {
            return Ok((invites::redeem(context, self, invite_code).await?, proof));
        }
        match claimed.or(only_one(&names)) {
            Some(name) if names.contains(name) => Ok((name.into(), proof)),
            _ => Err(Error::unauthorized(format!(
                "this key is registered for {}; name one as the challenge's email, or in the event's user tag",
                Vec::from_iter(names.into_iter().take(5)).join(" and ")
            ))),
        }
    }
}

pub struct Ssh;

#[async_trait]
impl Authenticator for Ssh {
    fn name(&self) -> &'static str {
        "github_ssh"
    }

    fn nonce(&self, random: &str) -> Option<String> {
        Some(random.into())
    }

    async fn verify(
        &self,
        context: &RequestContext,
        pending: &PendingChallenge,
        answer: &Answer<'_>,
    ) -> Result<(String, LoginMethod)> {
        let key = Key::parse(&ssh::signer(answer.signature, pending.nonce.as_bytes())?)?;
        key.owner(context, pending.user.as_deref(), answer.invite_code).await
    }
}

pub struct Nostr {
    /// This knows the names to which the API answers.
    pub tls: Arc<InternalTls>,
}

#[async_trait]
impl Authenticator for Nostr {
    fn name(&self) -> &'static str {
        "nostr"
    }

    fn nonce(&self, random: &str) -> Option<String> {
        Some(random.into())
    }

    async fn verify(
        &self,
        context: &RequestContext,
        pending: &PendingChallenge,
        answer: &Answer<'_>,
    ) -> Result<(String, LoginMethod)> {
        let key = Key::parse(&Event::for_login(answer.signature, &pending.nonce)?.pubkey)?;
        if pending.fingerprint.as_ref().is_some_and(|asked| *asked != key.fingerprint) {
            return Err(Rejected("the challenge was made for another key").into());
        }
        key.owner(context, pending.user.as_deref(), answer.invite_code).await
    }

    async fn authenticate(
        &self,
        context: &RequestContext,
        presented: &Presented<'_>,
    ) -> Result<Option<Caller>> {
        if !presented.signs_the_body() {
            return Ok(None);
        }
        // Whoever is sent an event must not be able to pass it on to us, with their own name as the host.
        let host =
            presented.head.headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let host = host.filter(|host| self.tls.is_own_name(host.host()));
        let host = host.ok_or(Rejected(
            "a signed request must be sent to one of the API's own names; see the chart's api.url",
        ))?;
        let target = presented.head.uri.path_and_query().map_or("/", |target| target.as_str());
        let method = presented.head.method.as_str();
        let url = format!("https://{host}{target}");
        let event =
            Event::for_request(presented.credential, method, &url, &presented.body, Timestamp::now())?;

        let key = Key::parse(&event.pubkey)?;
        let claimed = event.tag("user").map(|user| Subject::user(user).id);
        let claimed = claimed.as_deref().or_else(|| key.name_at(context, presented.head.uri.path()));
        let (user, proof) = key.owner(context, claimed, None).await?;
        // An invite may just have added the key.
        let caller = own::user(&context.refreshed(), &user, &proof)?;
        let until = Timestamp::from_second(event.created_at + REQUEST_WINDOW + 1).unwrap_or(Timestamp::MAX);
        // Two honest requests in one second have one id, but only the key's holder can make a second signature.
        Ok(Some(Caller { single_use: Some((event.sig, until)), ..caller }))
    }
}
