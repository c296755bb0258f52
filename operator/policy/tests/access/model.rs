//! The rules of access written the slow and obvious way, with no index. It is given only valid policies.

use cloister_policy::access::{
    BaseRole, Binding, Declared, Permission, Place, Principal, RoleScope, Scope, SubjectKind,
};

use crate::{NAMESPACES, SYSTEM};

pub struct Question<'a> {
    pub who: &'a Principal,
    pub place: Place<'a>,
    pub permission: Permission,
    pub resource: Option<&'a str>,
}

/// The namespace, its org and the system.
pub fn upwards(namespace: &str) -> [&str; 3] {
    let org = NAMESPACES.iter().find(|(name, _)| *name == namespace).and_then(|(_, org)| *org);
    [namespace, org.unwrap_or(namespace), SYSTEM]
}

pub fn allows(policies: &[&Declared], question: &Question) -> bool {
    let (who, here) = (question.who, question.place.namespace());
    let counts = |namespace: &str| {
        let is_above = |above: &String| upwards(namespace).contains(&above.as_str());
        upwards(here).contains(&namespace)
            && who.trusted_in.as_ref().is_none_or(|all| all.iter().any(is_above))
    };
    who.ceiling.contains(question.permission)
        && who.confined_to.as_ref().is_none_or(|own| own == here)
        && policies.iter().filter(|policy| counts(&policy.namespace)).any(|policy| {
            let by_binding = |binding| binding_allows(policies, &policy.namespace, binding, question);
            base_role_allows(policy, question) || policy.access.bindings.iter().any(by_binding)
        })
}

fn base_role_allows(policy: &Declared, Question { who, permission, resource, .. }: &Question) -> bool {
    let (subject, namespace) = (who.subject.as_ref().unwrap(), policy.namespace.as_str());
    let member = policy.access.members.iter().find(|member| member.user == subject.id);
    let Some(role) = member.and_then(|member| member.role).filter(|_| subject.kind == SubjectKind::User)
    else {
        return false;
    };
    let is_grantable = match permission.parts().0 {
        "system" => namespace == SYSTEM,
        "orgs" => upwards(namespace)[1] == namespace,
        _ => true,
    };
    let is_held = permission.lowest_role().is_some_and(|lowest| lowest <= role) && is_grantable;
    (is_held || (namespace, role) == (SYSTEM, BaseRole::Owner))
        && !resource.is_some_and(|path| path.contains(".."))
}

fn binding_allows(policies: &[&Declared], namespace: &str, binding: &Binding, question: &Question) -> bool {
    let nearest_first = || {
        upwards(namespace)
            .into_iter()
            .flat_map(|above| policies.iter().filter(move |it| it.namespace == above))
    };
    let (subject, permission) = (question.who.subject.as_ref().unwrap(), question.permission);
    let is_bound = if binding.subject.kind == SubjectKind::Group {
        let mut groups = nearest_first().flat_map(|policy| &policy.access.groups);
        groups.find(|group| group.name == binding.subject.id).unwrap().members.contains(subject)
    } else {
        binding.subject == *subject
    };
    let role =
        nearest_first().flat_map(|policy| &policy.access.roles).find(|role| role.name == binding.roles[0]);
    let role = role.unwrap();
    let holds_here =
        match binding.project.as_deref().or((role.scope == RoleScope::Project).then_some(namespace)) {
            Some(only) => {
                question.place == Place::Project(only) && !matches!(permission.parts().0, "orgs" | "system")
            }
            None => true,
        };
    is_bound
        && holds_here
        && role.permissions.contains(&permission)
        && question.resource.is_none_or(|resource| is_in_scope(&binding.scope, permission, resource))
}

fn is_in_scope(Scope { orgfs, envdb, .. }: &Scope, permission: Permission, resource: &str) -> bool {
    if permission.parts().0 == "envdb" {
        let (schema, table) = resource.split_once('.').unwrap_or((resource, ""));
        let is_table =
            |pattern: &String| matches(pattern, if pattern.contains('.') { resource } else { table });
        return (envdb.schemas.is_empty() || envdb.schemas.iter().any(|pattern| matches(pattern, schema)))
            && (envdb.tables.is_empty() || !table.is_empty() && envdb.tables.iter().any(is_table));
    }
    let covers = |prefix: &String| match prefix {
        _ if prefix.contains('*') => matches(prefix, resource),
        _ if prefix.ends_with('/') => resource.starts_with(prefix),
        _ => resource == prefix || resource.starts_with(&format!("{prefix}/")),
    };
    let may_read = permission.name() == "orgfs:read" && orgfs.read_only_prefixes.iter().any(covers);
    !resource.contains("..") && (may_read || orgfs.allow_prefixes.iter().any(covers))
}

fn matches(pattern: &str, text: &str) -> bool {
    match (pattern.strip_prefix("**"), pattern.strip_prefix('*')) {
        (Some(rest), _) => (0..=text.len()).any(|skip| matches(rest, &text[skip..])),
        (_, Some(rest)) => {
            (0..=text.find('/').unwrap_or(text.len())).any(|skip| matches(rest, &text[skip..]))
        }
        _ if pattern.is_empty() || text.is_empty() => pattern == text,
        _ => pattern[..1] == text[..1] && matches(&pattern[1..], &text[1..]),
    }
}
