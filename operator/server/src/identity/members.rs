//! Memberships, and the authority on which they are given.

use cloister_auth::{LoginMethod, Sponsor};
use cloister_policy::access::{BaseRole, Directory, Grant, Permissions, Principal, Subject};

use super::{
    Key, RequestContext,
    managed::{Edit, MEMBERS, owned_elsewhere},
};
use crate::error::Result;

/// Returns a principal that acts for somebody absent, such as an invite's author, who held `permissions`.
pub fn authority(context: &RequestContext, namespace: &str, permissions: Permissions) -> Principal {
    let own_grants = vec![Grant::unscoped(context.tenancy(), namespace, String::new(), "", permissions)];
    Principal { subject: None, own_grants, ..Principal::new(Subject::user("")) }
}

/// Returns what `actor` holds throughout `namespace`, for every resource.
pub fn held_outright(context: &RequestContext, actor: &Principal, namespace: &str) -> Permissions {
    Permissions::within(context.tenancy().level(namespace)).only(|permission| {
        let grant = Grant::unscoped(
            context.tenancy(),
            namespace,
            String::new(),
            "",
            [permission].into_iter().collect(),
        );
        context.directory.check_held(actor, &grant).is_ok()
    })
}

/// Returns what the policies give this name throughout `namespace`, however its bearer logs in.
pub fn held_by_name(context: &RequestContext, user: &str, namespace: &str) -> Permissions {
    held_outright(context, &Principal::new(Subject::user(user)), namespace)
}

/// The user may be promoted later, and whoever minted the token must not rise with them.
pub fn minted(
    context: &RequestContext,
    actor: &Principal,
    by: &str,
    namespace: &str,
    sponsor: Sponsor,
    bootstrap: bool,
) -> LoginMethod {
    let ceiling =
        held_outright(context, actor, namespace).iter().map(|permission| permission.to_string()).collect();
    LoginMethod::Minted {
        by: by.into(),
        namespace: namespace.into(),
        ceiling,
        sponsor: Some(sponsor),
        bootstrap,
    }
}

/// Returns the highest base role that `namespace` gives `user` throughout: as a member, by a binding or in a group.
pub fn role_of(directory: &Directory, namespace: &str, user: &str) -> Option<BaseRole> {
    let user = Principal::new(Subject::user(user));
    let grants = directory.grants(&user, directory.tenancy.place_of(namespace));
    let here = grants.iter().filter(|grant| *grant.declared_in == *namespace && grant.project.is_none());
    here.filter_map(|grant| grant.base_role).max()
}

/// Returns the highest role that `user` has among the `members` of a policy that is not the API's, and that policy.
pub fn declared_membership<'a>(
    directory: &'a Directory,
    namespace: &str,
    user: &str,
) -> Option<(BaseRole, &'a str)> {
    let policies =
        directory.policies().filter(|policy| policy.namespace == namespace && policy.name != MEMBERS);
    let entries =
        policies.flat_map(|policy| policy.access.members.iter().map(move |member| (policy, member)));
    entries
        .filter(|(_, member)| Subject::user(&member.user).id == user)
        .filter_map(|(policy, member)| Some((member.role?, policy.name.as_str())))
        .max()
}

/// Gives `user` a role and keys in one write. With no role given, they keep theirs or become a member.
pub async fn enrol(
    context: &RequestContext,
    edit: Edit<'_>,
    user: &str,
    role: Option<BaseRole>,
    keys: &[Key],
) -> Result<()> {
    let namespace = edit.namespace;
    let edit = Edit { keys_of: Some((user, keys)), ..edit };
    let enrolled = edit.make(context, |access, directory| {
        match (role, declared_membership(directory, namespace, user)) {
            (Some(wanted), Some((declared, policy))) if wanted < declared => {
                return Err(owned_elsewhere(namespace, policy, &format!("{user} as {}", declared.name())));
            }
            // A second entry would outlast their removal from the policy that declares them.
            (None, _) if role_of(directory, namespace, user).is_some() => {}
            (Some(wanted), Some((declared, _))) if wanted == declared => {
                access.member_mut(user).role = None;
            }
            _ => {
                let member = access.member_mut(user);
                member.role = role.or(member.role).or(Some(BaseRole::Member));
            }
        }
        keys.iter().for_each(|key| key.add_to(access, user));
        access.members.retain(|member| member.role.is_some() || member.keys().next().is_some());
        Ok(())
    });
    enrolled.await.map(drop)
}

/// Returns each namespace in which `principal` has a base role that counts, with the highest of them.
pub fn memberships(context: &RequestContext, principal: &Principal) -> Vec<(String, BaseRole)> {
    let grants = principal
        .subject
        .iter()
        .flat_map(|subject| context.directory.grants_under(subject, &context.tenancy().system));
    let counts = |namespace: &str| {
        principal.is_trusted_in(context.tenancy(), namespace)
            && principal.confined_to.as_ref().is_none_or(|own| context.tenancy().covers(namespace, own))
    };
    let mut roles: Vec<_> = grants
        .filter(|grant| counts(&grant.declared_in))
        .filter_map(|grant| {
            let namespace = grant.project.as_deref().unwrap_or(&grant.declared_in);
            let holds = context.tenancy().covers(&grant.declared_in, namespace);
            Some((namespace.to_owned(), grant.base_role.filter(|_| holds)?))
        })
        .collect();
    roles.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
    roles.dedup_by(|a, b| a.0 == b.0);
    roles
}
