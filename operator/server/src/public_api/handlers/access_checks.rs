//! What may somebody do, and why? The answers come from the function that the API itself obeys.

use cloister_api::http::{
    access::{
        About, Answer, Answers, Base, Can, Check, Explain, ExplainedGrant, Explanation, GetMemberships,
        Grant, Memberships, Outcome, Question, Resource,
    },
    login::{CallerKind, Membership},
};
use cloister_policy::access::{self, Permission, Place, Principal, Scope, SubjectKind};

use crate::{
    error::{Error, Result},
    identity::{Authenticated, members::memberships as base_roles, service_principals::scopes_of},
    public_api::routes::Routes,
};

const ORGS_ADMIN: Permission = Permission::named("orgs:admin");
const PROJECTS_ADMIN: Permission = Permission::named("projects:admin");
const MAX_CHECKS: usize = 256;

pub fn add(routes: &mut Routes) {
    routes.authenticated(async |auth: Authenticated, Can { about, question }| {
        let (principal, place) = resolve(&auth, &about).await?;
        answer(&auth, &principal, place, &question)
    });
    routes.authenticated(explain);
    routes.authenticated(check);
    routes.authenticated(memberships);
}

/// Anybody may ask about themselves. Another's rights in Kubernetes are not known here.
async fn resolve<'a>(auth: &Authenticated, about: &'a About) -> Result<(Principal, Place<'a>)> {
    let place = auth.place(&about.place)?;
    let kind = about.principal_type.unwrap_or(SubjectKind::User);
    let subject =
        about.principal_id.as_ref().map(|id| auth.subject(place.namespace(), kind, id)).transpose()?;
    let own = auth.principal_in(place.namespace()).await?;
    let Some(subject) = subject
        .filter(|subject| Some(subject) != own.subject.as_ref() || auth.caller.kind == CallerKind::Job)
    else {
        return Ok((own, place));
    };
    let is_orgs_admin = auth.directory.can(&own, place, ORGS_ADMIN, None);
    auth.require(place, if is_orgs_admin { ORGS_ADMIN } else { PROJECTS_ADMIN }).await?;
    let mut principal = Principal::new(subject.clone());
    if let (SubjectKind::ServicePrincipal, ["sp", org, _]) =
        (kind, &Vec::from_iter(subject.id.split('_'))[..])
    {
        let source = "its tokens' scopes".into();
        let scopes = scopes_of(auth, org, &subject.id);
        principal.own_grants.push(access::Grant::unscoped(auth.tenancy(), org, source, "token", scopes));
        principal.trusted_in = Some(vec![org.to_string()]);
    }
    Ok((principal, place))
}

fn decide(
    auth: &Authenticated,
    principal: &Principal,
    place: Place,
    question: &Question,
) -> Result<(bool, Option<Resource>)> {
    let Question { permission, resource, resource_type, action } = question;
    let (kind, verb) = permission.parts();
    if resource_type.as_ref().is_some_and(|given| given != kind)
        || action.as_ref().is_some_and(|given| given != verb)
    {
        return Err(Error::bad_request(format!(
            "{permission} is for the resource type {kind} and the action {verb}; leave those out"
        )));
    }
    let allowed = auth.decide(principal, place, *permission, resource.as_deref());
    let scope_required = permission.resource_kind().is_some();
    let described = |id: &String| Resource {
        kind: kind.into(),
        id: id.clone(),
        action: verb.into(),
        scope_required,
        scope_matched: allowed || !scope_required,
    };
    Ok((allowed, resource.as_ref().map(described)))
}

fn answer(auth: &Authenticated, principal: &Principal, place: Place, question: &Question) -> Result<Answer> {
    let (allowed, resource) = decide(auth, principal, place, question)?;
    let decision =
        auth.directory.explain(principal, place, question.permission, question.resource.as_deref());
    let source = decision
        .allowed_by
        .map(|grant| format!("role {}, by {}", grant.role, grant.source))
        .or(decision.missing);
    Ok(Answer { allowed, source: source.unwrap_or_default(), resource })
}

fn shown(grant: &access::Grant) -> Grant {
    Grant {
        source: grant.source.clone(),
        role: grant.role.clone(),
        permissions: grant.permissions.iter().collect(),
        scope_json: grant.scope.clone().into(),
        matched_via: if grant.group.is_some() { "group" } else { "direct" }.into(),
        group: grant.group.clone(),
        project_id: grant.project.clone(),
    }
}

async fn explain(auth: Authenticated, Explain { about, question }: Explain) -> Result<Explanation> {
    let (principal, place) = resolve(&auth, &about).await?;
    let (allowed, resource) = decide(&auth, &principal, place, &question)?;
    let permission = question.permission;
    let decision = auth.directory.explain(&principal, place, permission, question.resource.as_deref());
    let explained = |grant: &access::Grant| {
        let has_permission = grant.permissions.contains(permission);
        let scoped = (has_permission && permission.resource_kind().is_some())
            .then(|| grant.scope.admits(permission, question.resource.as_deref()));
        let scope_reason =
            scoped.map(|admitted| admitted.err().unwrap_or("its scope covers the resource").into());
        ExplainedGrant {
            grant: shown(grant),
            has_permission,
            scope_match: scoped.map(|admitted| admitted.is_ok()),
            scope_reason,
        }
    };
    Ok(Explanation {
        permission,
        result: if allowed { Outcome::Allowed } else { Outcome::Denied },
        grants: decision.grants.into_iter().map(explained).collect(),
        missing_reason: decision.missing,
        resource,
    })
}

/// Only the org's own groups go by their bare names, so that a project cannot pass one of its own for them.
fn group_ids(auth: &Authenticated, principal: &Principal, place: Place) -> Vec<String> {
    let tenancy = auth.tenancy();
    let here = place.namespace();
    if principal.confined_to.as_ref().is_some_and(|own| own != here) {
        return Vec::new();
    }
    let groups = principal.subject.iter().flat_map(|subject| auth.directory.groups_of(subject, here));
    let counted = groups.filter(|(namespace, _)| principal.is_trusted_in(tenancy, namespace));
    counted
        .map(
            |(namespace, name)| {
                if namespace == tenancy.org_of(here) { name } else { format!("{namespace}/{name}") }
            },
        )
        .collect()
}

async fn check(auth: Authenticated, Check { about, checks }: Check) -> Result<Answers> {
    if checks.len() > MAX_CHECKS {
        return Err(Error::bad_request(format!("ask at most {MAX_CHECKS} questions at a time")));
    }
    let (principal, place) = resolve(&auth, &about).await?;
    // An application takes this name on trust, so it must be one that the org stands behind.
    let is_known = principal.is_trusted_in(auth.tenancy(), auth.tenancy().org_of(place.namespace()))
        && principal.confined_to.as_ref().is_none_or(|own| own == place.namespace());
    Ok(Answers {
        principal_id: if is_known {
            principal.subject.as_ref().map(|subject| subject.id.clone())
        } else {
            None
        },
        group_ids: group_ids(&auth, &principal, place),
        data: checks
            .iter()
            .map(|question| answer(&auth, &principal, place, question))
            .collect::<Result<_>>()?,
    })
}

async fn memberships(auth: Authenticated, GetMemberships { about }: GetMemberships) -> Result<Memberships> {
    let (principal, place) = resolve(&auth, &about).await?;
    let tenancy = auth.tenancy();
    let grants = auth.directory.grants(&principal, place);
    let roles = base_roles(&auth, &principal);
    let org = if grants.is_empty() { place.namespace() } else { tenancy.org_of(place.namespace()) };
    let bindings =
        grants.iter().filter(|grant| grant.base_role.is_none() && !principal.own_grants.contains(grant));
    let effective_bindings: Vec<Grant> = bindings.map(|grant| shown(grant)).collect();
    let of_projects = roles
        .iter()
        .filter(|(namespace, _)| namespace != org && tenancy.covers(place.namespace(), namespace));
    let own = principal.ceiling.only(|permission| {
        principal
            .own_grants
            .iter()
            .any(|grant| grants.contains(&grant) && grant.permissions.contains(permission))
    });
    Ok(Memberships {
        org_id: org.into(),
        principal_type: principal.subject.as_ref().map(|subject| subject.kind),
        principal_id: principal.subject.as_ref().map(|subject| subject.id.clone()),
        base: Base {
            org_role: roles
                .iter()
                .filter(|(namespace, _)| tenancy.covers(namespace, org))
                .map(|(_, role)| *role)
                .max(),
            project_roles: of_projects
                .map(|(namespace, role)| Membership { place: auth.named(namespace), role: *role })
                .collect(),
            token_scopes: own.iter().collect(),
        },
        groups: group_ids(&auth, &principal, place),
        direct_bindings: effective_bindings.iter().filter(|grant| grant.group.is_none()).cloned().collect(),
        effective_bindings,
        effective_permissions: auth.directory.permissions(&principal, place).iter().collect(),
        effective_scopes: merged_scopes(&grants, &principal).into(),
    })
}

fn merged_scopes(grants: &[&access::Grant], principal: &Principal) -> Scope {
    let mut merged = Scope::default();
    for grant in grants {
        let concerns = |kind: &str| {
            (grant.permissions & principal.ceiling).iter().any(|permission| permission.parts().0 == kind)
        };
        for (kind, all, more) in [
            ("orgfs", &mut merged.orgfs, &grant.scope.orgfs),
            ("orgdocs", &mut merged.orgdocs, &grant.scope.orgdocs),
        ] {
            if concerns(kind) {
                all.allow_prefixes.extend_from_slice(&more.allow_prefixes);
                all.read_only_prefixes.extend_from_slice(&more.read_only_prefixes);
            }
        }
        if concerns("envdb") {
            merged.envdb.schemas.extend_from_slice(&grant.scope.envdb.schemas);
            merged.envdb.tables.extend_from_slice(&grant.scope.envdb.tables);
        }
    }
    let Scope { orgfs, orgdocs, envdb } = &mut merged;
    let paths =
        [orgfs, orgdocs].into_iter().flat_map(|it| [&mut it.allow_prefixes, &mut it.read_only_prefixes]);
    for list in paths.chain([&mut envdb.schemas, &mut envdb.tables]) {
        list.sort();
        list.dedup();
    }
    merged
}
