//! Custom roles and their bindings, one at a time or from an access.yaml.

use cloister_api::http::{
    Done, List, Where,
    access::{
        Bind, Binding, CreateRole, DeleteRole, ListBindings, ListRoles, Plan, Role, SyncAccess, Unbind,
    },
};
use cloister_policy::access::{
    self, Access, Action, Declared, Directory, Permissions, RoleScope, Subject, WarningKind,
};

use super::{READ_ACCESS, WRITE_ACCESS};
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated,
        managed::{ACCESS, Edit, owned_elsewhere},
    },
    public_api::routes::Routes,
};

pub fn add(routes: &mut Routes) {
    routes.authenticated(list_roles);
    routes.authenticated(create_role).detached();
    routes.authenticated(delete_role).detached();
    routes.authenticated(list);
    routes.authenticated(bind).detached();
    routes.authenticated(unbind).detached();
    routes.authenticated(sync).detached();
}

fn policies_in<'a>(directory: &'a Directory, namespace: &'a str) -> impl Iterator<Item = &'a Declared> {
    directory.policies().filter(move |policy| policy.namespace == namespace)
}

/// Says why something that the API's own policy lacks cannot be removed.
fn not_ours(directory: &Directory, namespace: &str, what: &str, declares: impl Fn(&Access) -> bool) -> Error {
    match policies_in(directory, namespace).find(|policy| declares(&policy.access)) {
        Some(policy) => owned_elsewhere(namespace, &policy.name, &format!("this {what}")),
        None => Error::not_found(format!("{namespace} has no such {what}")),
    }
}

async fn list_roles(auth: Authenticated, ListRoles { place }: ListRoles) -> Result<List<Role>> {
    let (namespace, _) = auth.administer(&place, READ_ACCESS).await?;
    let roles = policies_in(&auth.directory, namespace).flat_map(|policy| {
        let shown = |access::Role { name, scope, description, permissions }| Role {
            name,
            scope,
            description,
            permissions,
            policy: policy.name.clone(),
        };
        policy.access.roles.iter().cloned().map(shown)
    });
    Ok(roles.collect())
}

async fn create_role(
    auth: Authenticated,
    CreateRole { place, name, scope, description, permissions }: CreateRole,
) -> Result<Done> {
    auth.edit_access(&place, |access, directory, namespace| {
        if directory.role(namespace, &name).is_some_and(|(declared_in, _)| declared_in == namespace) {
            return Err(Error::conflict(format!("{namespace} has role {name} already")));
        }
        let is_project = directory.tenancy.org_of(namespace) != namespace;
        access.roles.push(access::Role {
            name: name.clone(),
            scope: scope.unwrap_or(if is_project { RoleScope::Project } else { RoleScope::Org }),
            description: description.clone(),
            permissions: Permissions::from(&*permissions).iter().collect(),
        });
        Ok(())
    })
    .await
}

async fn delete_role(auth: Authenticated, DeleteRole { place, name }: DeleteRole) -> Result<Done> {
    auth.edit_access(&place, |access, directory, namespace| {
        let position = |access: &Access| access.roles.iter().position(|role| role.name == name);
        let own = position(access)
            .ok_or_else(|| not_ours(directory, namespace, "role", |other| position(other).is_some()))?;
        if let Some(binding) = access.bindings.iter().find(|binding| binding.roles.contains(&name)) {
            return Err(Error::conflict(format!(
                "{} is bound to it; see: cloister access unbind",
                binding.subject
            )));
        }
        access.roles.remove(own);
        Ok(())
    })
    .await
}

async fn list(auth: Authenticated, ListBindings { place }: ListBindings) -> Result<List<Binding>> {
    let (namespace, _) = auth.administer(&place, READ_ACCESS).await?;
    let bindings = policies_in(&auth.directory, namespace).flat_map(|policy| {
        let shown = |access::Binding { subject, roles, project, scope }| Binding {
            subject,
            roles,
            project_id: project,
            scope_json: scope.into(),
            policy: policy.name.clone(),
        };
        policy.access.bindings.iter().cloned().map(shown)
    });
    Ok(bindings.collect())
}

/// Returns where a binding is declared, and the project to which it is limited.
fn split(auth: &Authenticated, place: Where) -> Result<(Where, Option<String>)> {
    auth.place(&place)?;
    Ok(match place {
        Where { org_id: Some(org), project_id } => {
            (Where { org_id: Some(org), project_id: None }, project_id)
        }
        project => (project, None),
    })
}

/// Takes one role from the bindings of a subject in a place, and says whether it had it.
fn take_role(access: &mut Access, subject: &Subject, project: Option<&str>, role: &str) -> bool {
    let mut had = false;
    for binding in access
        .bindings
        .iter_mut()
        .filter(|binding| binding.subject.normalised() == *subject && binding.project.as_deref() == project)
    {
        had |= binding.roles.extract_if(.., |bound| bound == role).count() > 0;
    }
    access.bindings.retain(|binding| !binding.roles.is_empty());
    had
}

async fn bind(auth: Authenticated, request: Bind) -> Result<Done> {
    let (place, project) = split(&auth, request.place)?;
    auth.edit_access(&place, |access, _, namespace| {
        let subject = auth.subject(namespace, request.principal_type, &request.principal_id)?;
        let binding = access::Binding {
            subject,
            roles: vec![request.role.clone()],
            project: project.clone(),
            scope: request.scope_json.clone().into(),
        };
        if !access.bindings.contains(&binding) {
            take_role(access, &binding.subject, project.as_deref(), &request.role);
            access.bindings.push(binding);
        }
        Ok(())
    })
    .await
}

async fn unbind(auth: Authenticated, request: Unbind) -> Result<Done> {
    let (place, project) = split(&auth, request.place)?;
    auth.edit_access(&place, |access, directory, namespace| {
        let subject = auth.subject(namespace, request.principal_type, &request.principal_id)?;
        let take = |access: &mut Access| take_role(access, &subject, project.as_deref(), &request.role);
        take(access)
            .then_some(())
            .ok_or_else(|| not_ours(directory, namespace, "binding", |other| take(&mut other.clone())))
    })
    .await
}

async fn sync(auth: Authenticated, SyncAccess { place, file, prune, dry_run }: SyncAccess) -> Result<Plan> {
    let (namespace, actor) = auth.administer(&place, WRITE_ACCESS).await?;
    let found = file.check();
    let wanted = file.to_access();
    if !found.is_valid() {
        return Err(Error::bad_request(found.faults.join(". Also, ")));
    }
    let edit = Edit { dry_run, ..Edit::of(ACCESS, namespace, &actor) };
    let made = edit.make(&auth, |access, _| {
        let (synced, steps) = access.synced(&wanted, prune);
        if steps.iter().any(|step| step.action != Action::Keep) {
            *access = synced;
        }
        Ok(steps)
    });
    let (steps, mut of_policy) = made.await?;
    // The policy's bindings are not in the file's order, so where both warn, the file's words are kept.
    of_policy.warnings.retain(|warning| warning.kind != WarningKind::UnscopedPermission);
    let warnings = [found.warning_texts(), of_policy.into_texts()].concat();
    Ok(Plan { steps, warnings, applied: !dry_run })
}
