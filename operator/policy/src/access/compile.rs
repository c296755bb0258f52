//! The way from the policies as they are declared to the directory. A policy with any fault grants nothing.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
};

use super::{
    Access, Binding, Directory, Findings, Grant, KeyKind, Level, Listing, Permissions, RoleScope, Subject,
    SubjectKind, Tenancy, WarningKind, directory::Grantee,
};

/// Gives a public key's fingerprint, or says what is wrong with it.
pub type KeyReader = fn(KeyKind, &str) -> Result<String, String>;

/// The oldest policy, valid or not, that declares a name: by namespace, `group` or `role`, and name.
type Owners<'a> = HashMap<(&'a str, &'a str, &'a str), &'a str>;

#[derive(Clone, Debug)]
pub struct Declared {
    pub namespace: String,
    pub name: String,
    pub access: Arc<Access>,
}

impl Declared {
    fn key(&self) -> (String, String) {
        (self.namespace.clone(), self.name.clone())
    }

    fn source(&self, field: &str, position: usize) -> String {
        format!("AccessPolicy/{}/{} {field}[{position}]", self.namespace, self.name)
    }
}

impl Directory {
    /// `policies` come oldest first: of two that declare one name, the younger is at fault.
    pub fn new(tenancy: Tenancy, policies: Vec<Declared>, read_key: KeyReader) -> Self {
        let (findings, namespaces, keys) = Default::default();
        let mut directory =
            Self { tenancy, read_key, policies: policies.clone(), findings, namespaces, keys };
        let mut owners = Owners::new();
        for policy in &policies {
            let mut found = policy.access.check(read_key);
            directory.claim_names(policy, &mut owners, &mut found);
            directory.findings.insert(policy.key(), found);
        }
        // A policy that fails takes its roles and groups with it, and with those the policies that use them.
        while !directory.index(&owners) {}
        directory
    }

    /// The directory as it would be with `policy` written.
    pub fn with(&self, policy: Declared) -> Self {
        let mut policies = self.policies.clone();
        match policies.iter_mut().find(|existing| existing.key() == policy.key()) {
            Some(existing) => *existing = policy,
            None => policies.push(policy),
        }
        Self::new(self.tenancy.clone(), policies, self.read_key)
    }

    fn claim_names<'a>(&self, policy: &'a Declared, owners: &mut Owners<'a>, found: &mut Findings) {
        let Declared { namespace, name: own, access } = policy;
        let groups = access.groups.iter().map(|group| ("group", group.name.as_str()));
        for (kind, name) in groups.chain(access.roles.iter().map(|role| ("role", role.name.as_str()))) {
            match owners.entry((namespace, kind, name)) {
                Entry::Vacant(free) => drop(free.insert(own)),
                Entry::Occupied(owner) if owner.get() == own => {
                    found.fault(format!("{kind} {name} is declared twice; keep one"));
                }
                Entry::Occupied(owner) => found.fault(format!(
                    "{kind} {name} is already declared by AccessPolicy/{}; rename one",
                    owner.get()
                )),
            }
        }
        let is_project = self.tenancy.level(namespace) == Level::Project;
        for role in access.roles.iter().filter(|role| is_project && role.scope == RoleScope::Org) {
            found.fault(format!(
                "role {} has scope org, but a project's policy cannot grant in its org; write scope: project, or declare it in namespace {}",
                role.name,
                self.tenancy.org_of(namespace)
            ));
        }
    }

    /// Indexes the policies that are valid so far. False if that has shown another not to be.
    fn index(&mut self, owners: &Owners) -> bool {
        let valid: Vec<Declared> = self.policies().cloned().collect();
        (self.namespaces, self.keys) = Default::default();
        valid.iter().for_each(|policy| self.add_names(policy));
        let faults: Vec<_> =
            valid.iter().map(|policy| (policy.key(), self.add_grants(policy, owners))).collect();
        let holds = faults.iter().all(|(_, found)| found.is_valid());
        for (key, found) in faults.into_iter().filter(|(_, found)| holds || !found.is_valid()) {
            self.findings.entry(key).or_default().extend(found);
        }
        holds
    }

    fn add_names(&mut self, policy: &Declared) {
        let name = Arc::<str>::from(policy.name.as_str());
        let index = self.namespaces.entry(policy.namespace.clone()).or_default();
        for group in &policy.access.groups {
            index.groups.insert(group.name.clone(), (Arc::clone(&name), group.clone()));
            let grantee = Grantee::Group { namespace: policy.namespace.clone(), name: group.name.clone() };
            for member in &group.members {
                index.groups_of.entry(member.normalised()).or_default().push(grantee.clone());
            }
        }
        for role in &policy.access.roles {
            index.roles.insert(role.name.clone(), (Arc::clone(&name), role.clone()));
        }
    }

    fn add_grants(&mut self, policy: &Declared, owners: &Owners) -> Findings {
        let (mut found, namespace, name) =
            (Findings::default(), &policy.namespace, Arc::from(policy.name.as_str()));
        for (position, member) in policy.access.members.iter().enumerate() {
            let subject = Subject::user(&member.user);
            for (kind, text) in member.keys() {
                let listing = Listing {
                    namespace: namespace.clone(),
                    policy: Arc::clone(&name),
                    user: subject.id.clone(),
                    kind,
                    text: text.into(),
                };
                if let Ok(fingerprint) = (self.read_key)(kind, text) {
                    self.keys.entry(fingerprint).or_default().push(listing);
                }
            }
            if let Some(role) = member.role {
                let grant =
                    Grant::of_base_role(&self.tenancy, namespace, policy.source("members", position), role);
                self.add(Grantee::Principal(subject), grant);
            }
        }
        for (position, binding) in policy.access.bindings.iter().enumerate() {
            for role in &binding.roles {
                let named = self.check_names(namespace, &binding.subject, role, owners);
                match named.and_then(|()| self.bind(policy, position, binding, role, &mut found)) {
                    Ok((grantee, grant)) => self.add(grantee, grant),
                    Err(fault) => found.fault(format!("bindings[{position}] {fault}")),
                }
            }
        }
        found
    }

    fn add(&mut self, grantee: Grantee, grant: Grant) {
        // A grant that waits for its project stays where it is declared: no decision finds it there, but a
        // change that adds it is checked.
        let project = grant.project.clone().filter(|name| self.tenancy.covers(&grant.declared_in, name));
        let namespace = project.unwrap_or_else(|| grant.declared_in.to_string());
        let grants = self.namespaces.entry(namespace).or_default().grants.entry(grantee);
        // Most grantees have one or two, where a vector would start with room for four.
        grants.or_insert_with(|| Vec::with_capacity(1)).push(grant);
    }

    /// A name that an invalid policy declares must not fall through to a wider role or group further up.
    fn check_names(
        &self,
        namespace: &str,
        subject: &Subject,
        role: &str,
        owners: &Owners,
    ) -> Result<(), String> {
        let group = (subject.kind == SubjectKind::Group).then_some(("group", subject.id.as_str()));
        for (kind, name) in group.into_iter().chain([("role", role)]) {
            let mut above = self.tenancy.covering(namespace);
            if let Some((home, owner)) = above.find_map(|home| Some((home, owners.get(&(home, kind, name))?)))
                && !self.findings(home, owner).is_some_and(Findings::is_valid)
            {
                return Err(format!(
                    "names {kind} {name} of AccessPolicy/{home}/{owner}, which is invalid; fix that first"
                ));
            }
        }
        Ok(())
    }

    fn bind(
        &self,
        policy: &Declared,
        position: usize,
        binding: &Binding,
        role: &str,
        found: &mut Findings,
    ) -> Result<(Grantee, Grant), String> {
        let (namespace, subject) = (&policy.namespace, &binding.subject);
        let unknown = |what: String| {
            format!("names {what}, which no policy of this namespace, its org or the system declares")
        };
        let grantee = self.grantee(subject, namespace).ok_or_else(|| unknown(subject.to_string()))?;
        let (_, role) = self.role(namespace, role).ok_or_else(|| unknown(format!("role {role}")))?;

        let level = self.tenancy.level(namespace);
        if let Some(beyond) = role.permissions.iter().find(|permission| permission.level() > level) {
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
            binding.project.clone().or((role.scope == RoleScope::Project).then(|| namespace.clone()));
        match &project {
            Some(project) if self.tenancy.covers(namespace, project) => {}
            Some(project) if level == Level::Project || self.tenancy.exists(project) => {
                return Err(format!(
                    "names project {project}, which this policy does not cover; declare it there"
                ));
            }
            Some(project) => found.warn(
                WarningKind::MissingProject,
                format!("bindings[{position}] waits for project {project}, which does not exist"),
            ),
            None => {}
        }
        binding.check_scope(role, &format!("bindings[{position}]"), found);

        // An org may open its files to one project, but nothing in a project runs the org.
        let stays_inside = |permission: super::Permission| {
            permission.level() == Level::Project || permission.resource_kind().is_some()
        };
        let permissions = Permissions::from(&*role.permissions)
            .only(|permission| project.is_none() || stays_inside(permission));
        let grant = Grant {
            source: policy.source("bindings", position),
            role: role.name.clone(),
            base_role: None,
            permissions,
            scope: binding.scope.clone(),
            declared_in: namespace.as_str().into(),
            project,
            group: matches!(grantee, Grantee::Group { .. }).then(|| subject.id.clone()),
        };
        Ok((grantee, grant))
    }
}
