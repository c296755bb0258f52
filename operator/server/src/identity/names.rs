//! Who may put a key under a name. A key that an org lists is a login in person, and so opens whatever is that
//! name's own. Every edit of a policy passes through here, whichever route has asked for it.

use std::{collections::BTreeSet, sync::Arc};

use cloister_api::resources::AccessPolicy;
use cloister_core::{meta::MetaExt, secrets::shell_word};
use cloister_policy::access::{Directory, Level, Principal, Subject};
use futures::future::try_join_all;
use k8s_openapi::api::authentication::v1::UserInfo;

use super::{
    Authenticated, Key, RequestContext,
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
    let (had, mut marks) = (Marks::of(old), Marks::of(old));
    for (user, fingerprints) in before.new_keys(after, namespace) {
        if !is_own(edit, user) {
            check_may_name(context, before, actor, namespace, user).await?;
        }
        if !vouches_for(edit, before, &had, user) {
            fingerprints.into_iter().for_each(|fingerprint| marks.add(user, fingerprint));
        }
    }
    for (user, fingerprints) in after.new_keys(before, namespace) {
        // Added again it would be marked, and its holder would no longer be warned of the other keys.
        if is_own(edit, user)
            && !vouches_for(edit, before, &had, user)
            && fingerprints.iter().any(|key| had.is_confirmed(before, namespace, user, key))
        {
            return Err(Error::forbidden(
                "nobody has confirmed the key of this login, so it cannot remove one that is confirmed; log in with that one, or ask an admin",
            ));
        }
    }
    for (user, _) in had.keys_in(old).difference(&had.keys_in(policy)) {
        // The refusal that has them remove the key also tells them of its sandboxes.
        match is_own(edit, user) && vouches_for(edit, before, &had, user) {
            true => marks.trust_sandboxes_of(user),
            false => marks.doubt_sandboxes_of(user),
        }
    }
    if let Some((user, keys)) = edit.keys_of.filter(|(user, _)| vouches_for(edit, before, &had, user)) {
        keys.iter().for_each(|key| marks.remove(user, &key.fingerprint));
    }
    marks.store(context, policy);
    Ok(())
}

/// Says whether `edit` takes a mark off a key of `policy`, and so must be written even if it changes nothing else.
pub fn confirms_a_key(edit: &Edit, directory: &Directory, policy: &AccessPolicy) -> bool {
    let marks = Marks::of(policy);
    edit.keys_of.is_some_and(|(user, keys)| {
        keys.iter().any(|key| marks.has(user, &key.fingerprint)) && vouches_for(edit, directory, &marks, user)
    })
}

fn is_own(edit: &Edit, user: &str) -> bool {
    edit.caller.is_some_and(|caller| caller.is_interactive) && edit.actor.subject == Some(Subject::user(user))
}

/// Says whether the actor's word confirms a key of `user`. A key passes its doubt on to the next, and so does one
/// that has gone since the request arrived.
fn vouches_for(edit: &Edit, directory: &Directory, marks: &Marks, user: &str) -> bool {
    let login = edit.caller.and_then(|caller| caller.key.as_deref());
    match is_own(edit, user) {
        true => login.is_none_or(|key| marks.is_confirmed(directory, edit.namespace, user, key)),
        false => !edit.is_hearsay && directory.check_may_reach_private(edit.actor, edit.namespace).is_ok(),
    }
}

/// Checks that `actor` may give a key to somebody else's name.
pub async fn check_may_name(
    context: &RequestContext,
    directory: &Directory,
    actor: &Principal,
    org: &str,
    user: &str,
) -> Result<()> {
    if directory.check_may_reach_private(actor, org).is_err()
        && is_taken(context, directory, org, user).await?
    {
        return Err(Error::forbidden(format!(
            "{user} is somebody's name in {org} already, and a key under it would open what is theirs; ask somebody who has secrets:admin and jobs:admin there"
        )));
    }
    Ok(())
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

/// Returns the marks of `org`, and the fingerprints of the keys of `user` there that nobody has confirmed.
fn unconfirmed_keys(context: &RequestContext, org: &str, user: &str) -> (Marks, Vec<String>) {
    let (policy, directory) = context.cluster.observe(|observed| {
        (observed.policies().get(org, MEMBERS).cloned(), Arc::clone(observed.directory()))
    });
    let Some(Ok(policy)) = policy.as_ref().map(|policy| &policy.0) else { return Default::default() };
    let marks = Marks::of(policy);
    let theirs = marks.keys_in(policy).into_iter().filter(|(other, _)| other == user).map(|(_, key)| key);
    let keys = theirs.filter(|key| !marks.is_confirmed(&directory, org, user, key)).collect();
    (marks, keys)
}

/// Tells whoever has just enrolled `user` of the unconfirmed keys that the name has besides those `given`.
pub fn warnings(auth: &Authenticated, org: &str, user: &str, given: &[Key]) -> Vec<String> {
    let (_, mut keys) = unconfirmed_keys(auth, org, user);
    keys.retain(|key| given.iter().all(|given| given.fingerprint != *key));
    let warning = |key: &String| {
        format!(
            "{user} also has the key {key}, which nobody has confirmed, and cannot store a secret or start a sandbox \
             by a confirmed login while it does. If it is theirs, add it again as an admin; if not, run: cloister auth \
             identities remove {key} --email {} --org {org}",
            shell_word(user)
        )
    };
    keys.iter().map(warning).collect()
}

/// Keeps a name's bearer from putting anything where a stranger's key may reach it.
pub fn check_keys_are_confirmed(auth: &Authenticated, namespace: &str) -> Result<()> {
    if !auth.caller.is_interactive {
        return Ok(());
    }
    let (org, user) = (auth.tenancy().org_of(namespace), &auth.caller.name);
    let (marks, keys) = unconfirmed_keys(auth, org, user);
    // The holder of an unconfirmed key has no better claim to the name than the holder of the next.
    if auth.caller.key.as_ref().is_some_and(|own| keys.contains(own)) {
        return Ok(());
    }
    if let Some(fingerprint) = keys.first() {
        return Err(Error::conflict(format!(
            "{org} lists a key under {user} that nobody has confirmed, {fingerprint}, and it would open what is yours. \
             If it is yours, confirm it with: cloister auth identities add --org {org} --ssh-key KEY.pub. If not, \
             delete the sandboxes that it has started in your name, and run: cloister auth identities remove \
             {fingerprint} --org {org}"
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
