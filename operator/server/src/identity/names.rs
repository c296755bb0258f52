//! Who may put a key under a name. A key that an org lists is a login in person, and so opens whatever is that
//! name's own. Every edit of a policy passes through here, whichever route has asked for it.
//!
//! Somebody who may only invite can give a key to a name that is nobody's yet. Its real bearer may still turn up,
//! through Kubernetes or an issuer, so such a key is marked as unconfirmed and nothing of theirs goes behind it.

use std::collections::BTreeSet;

use cloister_api::resources::AccessPolicy;
use cloister_auth::sha256;
use cloister_core::{meta::MetaExt, state::key_fingerprint};
use cloister_policy::access::{Directory, Level, Principal, Subject};
use futures::future::try_join_all;
use k8s_openapi::{api::authentication::v1::UserInfo, apimachinery::pkg::apis::meta::v1::ObjectMeta};
use kube::ResourceExt;

use super::{
    Authenticated, RequestContext,
    belongings::{Belongings, sandboxes},
    managed::{Edit, MEMBERS},
    rbac,
};
use crate::error::{Error, Result};

/// This annotation of the members' policy has the marks, so that one write stores a key and its mark.
const UNCONFIRMED: &str = "cloister.dev/unconfirmed-keys";
/// Each namespace costs up to four reviews by Kubernetes.
const MAX_REVIEWED: usize = 32;

/// Refuses each key that `edit` may not add, and brings the marks of `policy`, as it is to be written, up to date.
pub async fn check_new_keys(
    context: &RequestContext,
    edit: &Edit<'_>,
    [before, after]: [&Directory; 2],
    policy: &mut AccessPolicy,
) -> Result<()> {
    let Edit { namespace, actor, .. } = *edit;
    if before.tenancy.level(namespace) == Level::Project {
        return Ok(());
    }
    let mut marks = marks_of(&policy.metadata);
    for (user, fingerprints) in before.new_keys(after, namespace) {
        let is_confirmed = if edit.is_in_person && actor.subject == Some(Subject::user(user)) {
            // One key of a name passes its doubt on to the next.
            actor.trusted_in.is_none() || unconfirmed(before, &marks, user).is_none()
        } else {
            check_may_name(context, before, actor, namespace, user).await?
        };
        if !is_confirmed {
            marks.extend(fingerprints.into_iter().map(|fingerprint| mark(user, fingerprint)));
        }
    }
    keep_marks(policy, &marks);
    Ok(())
}

/// Checks that `actor` may give a key to somebody else's name. Returns whether that also confirms the key.
pub async fn check_may_name(
    context: &RequestContext,
    directory: &Directory,
    actor: &Principal,
    org: &str,
    user: &str,
) -> Result<bool> {
    let Err(lacking) = directory.check_may_reach_private(actor, org) else { return Ok(true) };
    if is_taken(context, directory, org, user).await? {
        return Err(Error::forbidden(format!(
            "{user} is somebody's name in {org} already, and a key under it would open what is theirs, so {lacking}"
        )));
    }
    Ok(false)
}

/// Says whether a name is known to be somebody's: by a policy, by something of their own, or by Kubernetes.
pub async fn is_taken(
    context: &RequestContext,
    directory: &Directory,
    org: &str,
    user: &str,
) -> Result<bool> {
    let tenancy = &directory.tenancy;
    let subject = Subject::user(user);
    let is_named = directory.all_policies().iter().any(|policy| {
        (tenancy.covers(org, &policy.namespace) || tenancy.covers(&policy.namespace, org))
            && policy.access.mentions(&subject)
    });
    // A key that the operator's namespace lists counts in every org.
    Ok(is_named
        || tenancy.level(org) == Level::System
        || user.starts_with("system:")
        || !sandboxes(context, org, user).is_empty()
        || tenancy.exists(org) && !Belongings::of(context, org, user).await?.is_empty()
        || !kubernetes_rights(context, org, user).await?.is_empty())
}

/// Returns what Kubernetes lets this name do in an org or a project. Nobody can look up a user's groups.
pub async fn kubernetes_rights(
    context: &RequestContext,
    namespace: &str,
    user: &str,
) -> Result<BTreeSet<String>> {
    let tenancy = context.tenancy();
    let projects = tenancy.namespaces.keys().filter(|project| tenancy.org_of(project) == namespace);
    let projects = BTreeSet::from_iter(projects.map(String::as_str).filter(|project| *project != namespace));
    let user = UserInfo { username: Some(user.into()), ..Default::default() };
    let reviewed = Vec::from_iter([namespace].into_iter().chain(projects).take(MAX_REVIEWED));
    let mut reviews = Vec::new();
    for namespace in reviewed {
        reviews.push(rbac::grants(context, &user, namespace));
    }
    Ok(try_join_all(reviews).await?.into_iter().flatten().map(|grant| grant.source).collect())
}

/// Keeps somebody whom Kubernetes or an issuer vouches for from putting anything where a stranger's key may reach it.
pub fn check_keys_are_confirmed(auth: &Authenticated, namespace: &str) -> Result<()> {
    if auth.caller.principal.trusted_in.is_some() || !auth.caller.is_interactive {
        return Ok(());
    }
    let (org, user) = (auth.tenancy().org_of(namespace), &auth.caller.name);
    let marks = auth.cluster.observe(|observed| {
        Some(marks_of(&observed.policies().get(org, MEMBERS)?.0.as_ref().ok()?.metadata))
    });
    match marks.and_then(|marks| unconfirmed(&auth.directory, &marks, user)) {
        None => Ok(()),
        Some(fingerprint) => Err(Error::conflict(format!(
            "somebody who may only invite has listed a key under {user} in {org}, and it would open what is yours. \
             Run: cloister auth identities remove {fingerprint} --org {org}. If the key is yours, add it again; \
             if not, delete the sandboxes that it has started in your name"
        ))),
    }
}

fn mark(user: &str, fingerprint: &str) -> String {
    sha256(format!("{user} {fingerprint}"))[..16].into()
}

fn marks_of(policy: &ObjectMeta) -> BTreeSet<String> {
    policy.annotation(UNCONFIRMED).unwrap_or_default().split_whitespace().map(String::from).collect()
}

/// Returns the fingerprint of one of the user's keys that is marked.
fn unconfirmed<'a>(directory: &'a Directory, marks: &BTreeSet<String>, user: &'a str) -> Option<&'a str> {
    if marks.is_empty() {
        return None;
    }
    let fingerprints = directory.keys_of(user).map(|(fingerprint, _)| fingerprint);
    fingerprints.filter(|fingerprint| marks.contains(&mark(user, fingerprint))).min()
}

/// A mark goes with its key.
fn keep_marks(policy: &mut AccessPolicy, marks: &BTreeSet<String>) {
    if marks.is_empty() {
        return;
    }
    let listed = policy.spec.access.members.iter().flat_map(|member| {
        let fingerprints = member.keys().filter_map(|(kind, key)| key_fingerprint(kind, key).ok());
        fingerprints.map(|fingerprint| mark(&Subject::user(&member.user).id, &fingerprint))
    });
    let kept = Vec::from_iter(listed.filter(|mark| marks.contains(mark))).join(" ");
    match kept.is_empty() {
        true => policy.annotations_mut().remove(UNCONFIRMED),
        false => policy.annotations_mut().insert(UNCONFIRMED.into(), kept),
    };
}
