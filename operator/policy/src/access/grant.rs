//! What is granted, and to whom.

use std::sync::Arc;

use super::{BaseRole, Level, Permission, Permissions, Scope, Subject, Tenancy};

/// One role's permissions, with the resources and the place for which they hold.
#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    /// Where the grant is declared, for people to read, such as `AccessPolicy/acme/team bindings[2]`.
    pub source: String,
    pub role: String,
    pub base_role: Option<BaseRole>,
    pub permissions: Permissions,
    pub scope: Scope,
    /// The namespace on whose authority it holds.
    pub declared_in: Arc<str>,
    /// The one project in which it holds. Absent: wherever `declared_in` covers.
    pub project: Option<String>,
    /// The group through which it is held.
    pub group: Option<String>,
}

impl Grant {
    /// Grants as much of `permissions` as `namespace` can grant, over all resources.
    pub fn unscoped(
        tenancy: &Tenancy,
        namespace: &str,
        source: String,
        role: &str,
        permissions: Permissions,
    ) -> Self {
        Self {
            source,
            role: role.into(),
            base_role: None,
            permissions: permissions & Permissions::within(tenancy.level(namespace)),
            scope: Scope::unlimited(),
            declared_in: namespace.into(),
            project: None,
            group: None,
        }
    }

    /// An owner of the operator's namespace is a system admin, and holds every permission.
    pub fn of_base_role(tenancy: &Tenancy, namespace: &str, source: String, role: BaseRole) -> Self {
        let is_system_admin = role == BaseRole::Owner && tenancy.level(namespace) == Level::System;
        let permissions = if is_system_admin { Permissions::ALL } else { Permissions::of_role(role) };
        Self { base_role: Some(role), ..Self::unscoped(tenancy, namespace, source, role.name(), permissions) }
    }

    /// One grant must supply both the permission and the scope.
    pub fn allows(&self, permission: Permission, resource: Option<&str>) -> bool {
        self.permissions.contains(permission) && self.scope.admits(permission, resource).is_ok()
    }
}

/// Somebody who has proved who they are, and how far that proof goes.
#[derive(Clone, Debug)]
pub struct Principal {
    /// This is absent for a job that runs for no user.
    pub subject: Option<Subject>,
    /// The namespaces that trust the login. Only what is granted in or under them counts, so that
    /// one org cannot list a key under the name of another's owner. Absent: it is trusted everywhere.
    pub trusted_in: Option<Vec<String>>,
    /// Grants that no AccessPolicy declares: a token's scopes, or rights in Kubernetes.
    pub own_grants: Vec<Grant>,
    pub ceiling: Permissions,
    /// The only namespace in which it may act.
    pub confined_to: Option<String>,
}

impl Principal {
    /// Makes a principal with all that the policies grant.
    pub fn new(subject: Subject) -> Self {
        Self {
            subject: Some(subject.normalised()),
            trusted_in: None,
            own_grants: Vec::new(),
            ceiling: Permissions::ALL,
            confined_to: None,
        }
    }

    pub fn is_trusted_in(&self, tenancy: &Tenancy, namespace: &str) -> bool {
        self.trusted_in
            .as_ref()
            .is_none_or(|trusting| trusting.iter().any(|above| tenancy.covers(above, namespace)))
    }
}
