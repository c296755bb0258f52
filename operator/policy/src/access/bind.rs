//! What the names in a binding mean in its namespace, and the grant that it makes.

use std::fmt;

use super::{
    Access, BaseRole, Binding, Declared, Directory, Findings, Grant, Level, Permission, Permissions, Role,
    RoleScope, Scope, Subject, SubjectKind, Tenancy, WarningKind, directory::Grantee, index::Index,
};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Name {
    Group(String),
    Role(String),
}

/// The namespace and the name of the policy that declares a role or a group.
pub(super) type Origin<'a> = [&'a str; 2];

#[derive(Clone, Copy)]
pub(super) enum Bound<'a> {
    Base(BaseRole),
    /// It is granted with these of its permissions.
    Custom(Origin<'a>, &'a Role, Permissions),
}

/// The roles and groups that one namespace can use.
pub(super) struct View<'a> {
    pub tenancy: &'a Tenancy,
    pub namespace: &'a str,
    pub own: &'a Index,
    above: Vec<(&'a str, &'a Index)>,
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group(name) => write!(f, "group {name}"),
            Self::Role(name) => write!(f, "role {name}"),
        }
    }
}

impl Name {
    pub fn declared_by(access: &Access) -> impl Iterator<Item = Self> {
        let groups = access.groups.iter().map(|group| Self::Group(group.name.clone()));
        groups.chain(access.roles.iter().map(|role| Self::Role(role.name.clone())))
    }

    pub fn used_by(Binding { subject, roles, .. }: &Binding) -> impl Iterator<Item = Self> {
        let group = (subject.kind == SubjectKind::Group).then(|| Self::Group(subject.id.clone()));
        group.into_iter().chain(roles.iter().cloned().map(Self::Role))
    }

    pub fn out_of_force(&self, namespace: &str, policy: &str) -> String {
        format!("names {self} of AccessPolicy/{namespace}/{policy}, which is invalid; fix that first")
    }
}

impl<'a> View<'a> {
    pub fn new(directory: &'a Directory, namespace: &'a str, own: &'a Index) -> Self {
        let above = directory.indexes(namespace).filter(|(above, _)| *above != namespace).collect();
        Self { tenancy: &directory.tenancy, namespace, own, above }
    }

    /// Returns the grants of a policy's bindings, and notes what is wrong with them.
    pub fn bind_all(&self, policy: &Declared, found: &mut Findings) -> Vec<(Grantee, Grant)> {
        let mut grants = Vec::new();
        for (position, binding) in policy.access.bindings.iter().enumerate() {
            let place = format!("bindings[{position}]");
            for name in &binding.roles {
                let bound = self.grantee(&binding.subject).and_then(|(_, grantee)| {
                    let role = self.role(name)?;
                    match role {
                        Bound::Custom(_, role, _) => binding.check_scope(role, &place, found),
                        // Its author may mean the faulty custom role of this name, and not the wider base role.
                        Bound::Base(_) => {
                            let name = Name::Role(name.clone());
                            if let Some(([home, owner], _)) = self.owner(&name) {
                                return Err(name.out_of_force(home, owner));
                            }
                        }
                    }
                    Ok((grantee, self.grant(policy.source("bindings", position), binding, role)?))
                });
                match bound {
                    Ok(bound) => grants.push(bound),
                    Err(fault) => found.fault(format!("{place} {fault}")),
                }
            }
            // A project can leave an org, or be made before it joins, and neither may void the org's policy.
            if let Some(project) =
                binding.project.as_ref().filter(|it| !self.tenancy.covers(self.namespace, it))
            {
                found.warn(
                    WarningKind::MissingProject,
                    format!(
                        "{place} waits for project {project}, which does not exist or is not in this org"
                    ),
                );
            }
        }
        grants
    }

    pub fn grantee(&self, subject: &Subject) -> Result<(Origin<'a>, Grantee), String> {
        if subject.kind != SubjectKind::Group {
            return Ok((Origin::default(), Grantee::Principal(subject.normalised())));
        }
        let (origin, _) =
            self.find(&Name::Group(subject.id.clone()), |index| index.groups.get(&subject.id))?;
        Ok((origin, Grantee::Group { namespace: origin[0].into(), name: subject.id.clone() }))
    }

    pub fn role(&self, name: &str) -> Result<Bound<'a>, String> {
        if let Some(base) = BaseRole::named(name) {
            return Ok(Bound::Base(base));
        }
        let (origin, (_, role)) = self.find(&Name::Role(name.into()), |index| index.roles.get(name))?;
        Ok(Bound::Custom(origin, role, Permissions::from(&*role.permissions)))
    }

    pub fn grant(&self, source: String, binding: &Binding, role: Bound) -> Result<Grant, String> {
        let (namespace, level) = (self.namespace, self.tenancy.level(self.namespace));
        if let Some(project) =
            binding.project.as_ref().filter(|it| level == Level::Project && *it != namespace)
        {
            return Err(format!(
                "names project {project}, which this policy does not cover; declare it there"
            ));
        }
        let grant = match role {
            Bound::Base(base) => self.base_grant(source, binding, base),
            Bound::Custom(_, role, permissions) => self.custom_grant(source, binding, role, permissions)?,
        };
        let group = (binding.subject.kind == SubjectKind::Group).then(|| binding.subject.id.clone());
        Ok(Grant { group, ..grant })
    }

    /// A base role in one project is what that project's own `members` would give.
    fn base_grant(&self, source: String, binding: &Binding, role: BaseRole) -> Grant {
        let mut grant = Grant::of_base_role(self.tenancy, self.namespace, source, role);
        if binding.project.is_some() {
            grant.permissions = Permissions::of_role(role) & Permissions::within(Level::Project);
        }
        let scope = if binding.scope.is_empty() { Scope::unlimited() } else { binding.scope.clone() };
        Grant { project: binding.project.clone(), scope, ..grant }
    }

    fn custom_grant(
        &self,
        source: String,
        binding: &Binding,
        role: &Role,
        permissions: Permissions,
    ) -> Result<Grant, String> {
        let (namespace, level) = (self.namespace, self.tenancy.level(self.namespace));
        if let Some(beyond) = permissions.iter().find(|permission| permission.level() > level) {
            let home = if beyond.level() == Level::System {
                &self.tenancy.system
            } else {
                self.tenancy.org_of(namespace)
            };
            return Err(format!(
                "grants {beyond} by role {}, which only a policy in namespace {home} can",
                role.name
            ));
        }
        let project =
            binding.project.clone().or((role.scope == RoleScope::Project).then(|| namespace.into()));
        // An org may open its files to one project, but nothing in a project runs the org.
        let stays_inside = |permission: Permission| {
            permission.level() == Level::Project || permission.resource_kind().is_some()
        };
        Ok(Grant {
            source,
            role: role.name.clone(),
            base_role: None,
            permissions: permissions.only(|permission| project.is_none() || stays_inside(permission)),
            scope: binding.scope.clone(),
            declared_in: namespace.into(),
            project,
            group: None,
        })
    }

    fn owner(&self, name: &Name) -> Option<(Origin<'a>, &'a Index)> {
        let mut nearest_first = [(self.namespace, self.own)].into_iter().chain(self.above.iter().copied());
        nearest_first.find_map(|(home, index)| Some(([home, &**index.owners.get(name)?], index)))
    }

    /// A name that a fault keeps out of force must not fall through to a wider role or group further up.
    fn find<T>(&self, name: &Name, get: impl Fn(&'a Index) -> Option<T>) -> Result<(Origin<'a>, T), String> {
        let (origin, index) = self.owner(name).ok_or_else(|| {
            format!("names {name}, which no policy of this namespace, its org or the system declares")
        })?;
        Ok((origin, get(index).ok_or_else(|| name.out_of_force(origin[0], origin[1]))?))
    }
}
