//! Removing a person: their entries in the API's policies, and whatever lasts only as long as they do.

use std::collections::{BTreeMap, BTreeSet};

use axum::http::StatusCode;
use cloister_api::http::onboarding::{Item, Removal};
use cloister_core::{meta::MetaExt, sandbox::user::was_removed, secrets::shell_word, state::key_fingerprint};
use cloister_policy::access::{Declared, Directory, Level, Principal, Subject};
use jiff::Timestamp;

use super::{
    Authenticated, RequestContext, audit,
    belongings::sandboxes,
    departures,
    invites::StoredInvite,
    managed::{Edit, MEMBERS, owned_elsewhere, removal},
    members::declared_membership,
    minted_tokens,
    names::kubernetes_rights,
    service_principals::{self, StoredPrincipal},
};
use crate::error::{Error, Result};

pub async fn remove(
    auth: &Authenticated,
    actor: &Principal,
    namespace: &str,
    user: &Subject,
) -> Result<Removal> {
    let name = &user.id;
    if let Some((_, policy)) = declared_membership(&auth.directory, namespace, name) {
        return Err(owned_elsewhere(namespace, policy, &format!("{name} as a member")));
    }
    let by_kubernetes = access_in_kubernetes(auth, namespace, name).await?;
    // These are read first, since a token that has ended cannot be told from one that ended long ago.
    let tokens = minted_tokens::ending_with(auth, namespace, name);
    let (edits, warnings) = removal(auth, actor, namespace, user);
    let mut outcome = Removal { ok: true, warnings, ..Default::default() };
    take_out(auth, edits, namespace, user, &mut outcome).await?;

    let now = auth.refreshed();
    outcome.remaining.extend(access_left(&now.directory, namespace, user));
    outcome.remaining.extend(by_kubernetes);
    let was_named = !outcome.ended.is_empty();
    if !was_named && !outcome.remaining.is_empty() {
        return Err(Error::conflict(format!("nothing was removed: {}", outcome.remaining.join(". Also, "))));
    }
    // For a name that no policy had, no edit has shown that the caller outranks them.
    let may_end = was_named || now.directory.check_may_reach_private(actor, namespace).is_ok();
    let administers = |namespace: &str| departures::still_administers(&now.directory, name, namespace);
    if may_end && !administers(namespace) {
        outcome.ended.extend(tokens.into_iter().filter(|token| !administers(&token.namespace)));
        end_what_they_issued(auth, &now.directory, namespace, user, &mut outcome).await?;
    }
    if outcome.ended.is_empty() {
        return Err(match outcome.warnings.is_empty() {
            true => Error::not_found(format!(
                "nothing was removed: {name} is no member of {namespace}; see: cloister org members list"
            )),
            false => Error::conflict(format!("nothing was removed: {}", outcome.warnings.join(". Also, "))),
        });
    }
    for sandbox in sandboxes(&now, namespace, name).iter().filter(|sandbox| !sandbox.is_finished()) {
        let project = sandbox.metadata.namespace();
        let has_ended = was_removed(&now.directory, sandbox);
        let list = if has_ended { &mut outcome.ended } else { &mut outcome.left };
        list.push(Item::new("sandbox", project, sandbox.metadata.name()));
    }
    let (ended, remaining) = (outcome.ended.len(), outcome.remaining.len());
    audit!(auth, "removal", caller = auth.caller.name, about = name, namespace, ended, remaining);
    // A released client shows only the warnings.
    outcome.warnings.extend(outcome.remaining.clone());
    Ok(outcome)
}

/// Only the membership itself, or a right that the caller lacks in its namespace, stops the removal. Otherwise
/// a project's admin could keep their place in the org by making their project's policy unwritable.
async fn take_out(
    auth: &Authenticated,
    mut edits: Vec<Edit<'_>>,
    namespace: &str,
    user: &Subject,
    outcome: &mut Removal,
) -> Result<()> {
    // Projects come last, since their writes may be slow, unless the caller needs their own role for them.
    let is_own = auth.caller.principal.subject.as_ref() == Some(user);
    edits.sort_by_key(|edit| ((edit.namespace == namespace) == is_own, edit.name == MEMBERS));
    let stops = |edit: &Edit, error: &Error| {
        edit.namespace == namespace && (edit.name == MEMBERS || error.status == StatusCode::FORBIDDEN)
    };
    for edit in edits.iter().filter(|edit| edit.namespace == namespace) {
        let tried = Edit { dry_run: true, ..*edit }.remove(auth, user).await;
        tried.or_else(|error| if stops(edit, &error) { Err(error) } else { Ok(()) })?;
    }
    for edit in &edits {
        match edit.remove(auth, user).await {
            Ok(()) => {
                let mut policies = auth.directory.all_policies().iter();
                let policy =
                    policies.find(|policy| policy.namespace == edit.namespace && policy.name == edit.name);
                outcome.ended.extend(policy.into_iter().flat_map(|policy| entries(policy, user)));
            }
            Err(error) if stops(edit, &error) => return Err(error),
            Err(error) => outcome.warnings.push(format!(
                "AccessPolicy/{}/{} still names {}: {}",
                edit.namespace, edit.name, user.id, error.message
            )),
        }
    }
    Ok(())
}

fn entries(Declared { namespace, access, .. }: &Declared, user: &Subject) -> Vec<Item> {
    let mut items = Vec::new();
    for member in access.members.iter().filter(|member| Subject::user(&member.user) == *user) {
        items.extend(member.role.map(|role| Item::new("role", namespace, role.name())));
        let keys = member.keys().map(|(kind, key)| key_fingerprint(kind, key).unwrap_or_default());
        items.extend(keys.map(|fingerprint| Item::new("key", namespace, fingerprint)));
    }
    let is_user = |subject: &Subject| subject.normalised() == *user;
    let groups = access.groups.iter().filter(|group| group.members.iter().any(is_user));
    items.extend(groups.map(|group| Item::new("group", namespace, &group.name)));
    let bindings = access.bindings.iter().filter(|binding| is_user(&binding.subject));
    items.extend(bindings.map(|binding| Item::new("binding", namespace, binding.roles.join(", "))));
    items
}

/// Names each policy that gives `user` something in the place, or will once its fault is mended.
pub fn access_left(directory: &Directory, namespace: &str, user: &Subject) -> Vec<String> {
    let tenancy = &directory.tenancy;
    let is_org = tenancy.level(namespace) == Level::Org;
    let principal = Principal::new(user.clone());
    let mut grants = directory.grants(&principal, tenancy.place_of(namespace));
    grants.extend(if is_org { directory.grants_under(user, namespace) } else { Vec::new() });
    let mut policies = BTreeSet::from_iter(grants.iter().map(|grant| {
        let policy = grant.source.split(' ').next().unwrap_or_default();
        let group = grant.group.as_ref().map(|group| format!(", as one of the group {group}"));
        let remedy = match policy.ends_with(MEMBERS) && !tenancy.covers(namespace, &grant.declared_in) {
            true => format!(
                "remove them with: cloister org members remove {} --org {}",
                shell_word(&user.id),
                grant.declared_in
            ),
            false => "change it at its source, such as Git".into(),
        };
        format!("{policy}{}; {remedy}", group.unwrap_or_default())
    }));
    for Declared { namespace: home, name, access, .. } in directory.all_policies() {
        let is_faulty = directory.findings(home, name).is_some_and(|found| !found.is_valid());
        let is_here = home == namespace || is_org && tenancy.covers(namespace, home);
        if is_faulty && is_here && access.users().contains(&user.id) {
            policies.insert(format!("AccessPolicy/{home}/{name}; change it at its source, such as Git"));
        }
    }
    policies.into_iter().map(|policy| format!("{} still has access through {policy}", user.id)).collect()
}

/// Names each right in Kubernetes that is bound to the user's own name in the place.
pub async fn access_in_kubernetes(
    context: &RequestContext,
    namespace: &str,
    name: &str,
) -> Result<Vec<String>> {
    let sources = kubernetes_rights(context, namespace, name).await?.into_iter();
    Ok(sources
        .map(|source| format!("{name} still has access through {source}; take them out of that RoleBinding"))
        .collect())
}

/// The record of their departure ends all of these. Deleting them keeps the lists true, and frees their room.
async fn end_what_they_issued(
    context: &RequestContext,
    after: &Directory,
    namespace: &str,
    user: &Subject,
    outcome: &mut Removal,
) -> Result<()> {
    let (records, name) = (&context.records, &user.id);
    let is_covered = |org: &str| {
        context.tenancy().covers(namespace, org) && !departures::still_administers(after, name, org)
    };
    let keys = BTreeSet::from_iter(context.directory.keys_of(name).map(|(fingerprint, _)| fingerprint));
    let mut invites = records.list::<StoredInvite>();
    invites.retain(|invite| {
        let is_for_their_key = invite.fingerprint.as_deref().is_some_and(|hint| keys.contains(hint));
        is_covered(&invite.org) && invite.used_by.is_none() && (invite.involves(name) || is_for_their_key)
    });
    let mut principals = records.list::<StoredPrincipal>();
    principals.retain(|stored| is_covered(&stored.principal.org_id));
    let has_tokens = principals.iter().any(|stored| stored.minted_by(name).next().is_some());
    if outcome.ended.is_empty() && invites.is_empty() && !has_tokens {
        return Ok(());
    }
    let departure = BTreeMap::from([(name.clone(), Timestamp::now().as_millisecond())]);
    departures::record(records, after, namespace, &departure).await?;

    for invite in invites {
        records.delete::<StoredInvite>(&invite.id).await?;
        outcome.ended.push(Item::new("invite", &invite.org, &invite.id));
    }
    for stored in principals {
        let (org, id) = (&stored.principal.org_id, &stored.principal.id);
        let tokens = Vec::from_iter(stored.minted_by(name).map(|token| format!("{token} of {id}")));
        if !tokens.is_empty() {
            service_principals::revoke_minted_by(context, &stored, name).await?;
            outcome.ended.extend(tokens.into_iter().map(|token| Item::new("token", org, token)));
        }
        if stored.created_by.as_ref() == Some(name) {
            outcome.left.push(Item::new("service principal", org, id));
        }
        if stored.has_unsponsored_tokens() && departures::still_administers(&context.directory, name, org) {
            outcome.warnings.push(format!(
                "{id} has tokens from before their minters were recorded; if {name} had one, revoke it with: cloister auth revoke-service-account"
            ));
        }
    }
    Ok(())
}
