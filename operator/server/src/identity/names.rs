//! Who may put a key under a name. A key that an org lists is a login in person, and so opens whatever is that
//! name's own. Every edit of a policy passes through here, whichever route has asked for it.

use std::collections::BTreeSet;

use cloister_api::resources::AccessPolicy;
use cloister_core::meta::MetaExt;
use cloister_policy::access::{Directory, Level, Principal, Subject};
use futures::future::try_join_all;
use k8s_openapi::api::authentication::v1::UserInfo;

use super::{
    Authenticated, RequestContext,
    belongings::{Belongings, sandboxes},
    managed::{Edit, MEMBERS},
    rbac,
    unconfirmed::Marks,
};
use crate::error::{Error, Result};

/// Each namespace costs up to four reviews by Kubernetes.
const MAX_REVIEWED: usize = 32;

/// Refuses each key that `edit` may not add, and brings the marks of `policy`, as it is to be written, up to date.
pub async fn check_new_keys(
    context: &RequestContext,
    edit: &Edit<'_>,
    [before, after]: [&Directory; 2],
    old: &AccessPolicy,
    policy: &mut AccessPolicy,
) -> Result<()> {
    let Edit { namespace, actor, .. } = *edit;
    if before.tenancy.level(namespace) == Level::Project {
        return Ok(());
    }
    let is_own = |user: &str| edit.is_in_person && actor.subject == Some(Subject::user(user));
    let is_vouched_for = |user: &str| is_own(user) && actor.trusted_in.is_none();
    let mut marks = Marks::of(old);
    let marked = marks.keys_in(old);
    for (user, fingerprints) in before.new_keys(after, namespace) {
        let is_confirmed = match is_own(user) {
            // One key of a name passes its doubt on to the next.
            true => is_vouched_for(user) || marked.iter().all(|(other, _)| other != user),
            false => check_may_name(context, before, actor, namespace, user).await?,
        };
        if !is_confirmed {
            fingerprints.into_iter().for_each(|fingerprint| marks.add(user, fingerprint));
        }
    }
    for (user, _) in marked.difference(&marks.keys_in(policy)) {
        // The refusal that has them remove the key also tells them of its sandboxes.
        match is_vouched_for(user) {
            true => marks.trust_sandboxes_of(user),
            false => marks.doubt_sandboxes_of(user),
        }
    }
    marks.store(context, policy);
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
    if directory.check_may_reach_private(actor, org).is_ok() {
        return Ok(true);
    }
    if is_taken(context, directory, org, user).await? {
        return Err(Error::forbidden(format!(
            "{user} is somebody's name in {org} already, and a key under it would open what is theirs; ask somebody who has secrets:admin and jobs:admin there"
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
    let policy = auth.cluster.observe(|observed| observed.policies().get(org, MEMBERS).cloned());
    let Some(Ok(policy)) = policy.as_ref().map(|policy| &policy.0) else { return Ok(()) };
    let marks = Marks::of(policy);
    if let Some((_, fingerprint)) = marks.keys_in(policy).iter().find(|(other, _)| other == user) {
        return Err(Error::conflict(format!(
            "somebody who may only invite has listed a key under {user} in {org}, and it would open what is yours. \
             Run: cloister auth identities remove {fingerprint} --org {org}. If the key is yours, add it again; \
             if not, delete the sandboxes that it has started in your name"
        )));
    }
    match marks.sandboxes(auth, org).iter().find(|sandbox| sandbox.user().as_ref() == Some(user)) {
        None => Ok(()),
        Some(sandbox) => Err(Error::conflict(format!(
            "Sandbox/{name} may have been started in your name with a key that nobody confirmed, and would get what \
             is yours. Save what you need from it, then run: cloister rm {name} --project {project}",
            name = sandbox.metadata.name(),
            project = sandbox.metadata.namespace(),
        ))),
    }
}
