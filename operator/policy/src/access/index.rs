//! One namespace's policies: which of them have a fault, and what is in force.

use std::{
    collections::{BTreeMap, HashMap, HashSet, hash_map::Entry},
    sync::{Arc, OnceLock},
};

use super::{
    Access, Declared, Directory, Findings, Grant, Group, Level, Listing, Role, RoleScope, Subject, Tenancy,
    bind::{Name, View},
    directory::Grantee,
    validate::Checked,
};

/// The oldest policies of a namespace count, up to both of these limits, so a newer one can void none.
pub const MAX_POLICIES: usize = 8192;
pub const MAX_ENTRIES: usize = 200_000;

#[derive(Default)]
pub(super) struct Index {
    /// They are oldest first.
    pub policies: Vec<Compiled>,
    positions: HashMap<String, usize>,
    /// The positions of the policies that have a fault.
    faulty: Vec<usize>,
    /// The oldest policy, valid or not, that declares a name.
    pub owners: HashMap<Name, Arc<str>>,
    /// Those in force, each with the name of the policy that declares it.
    pub groups: BTreeMap<String, (Arc<str>, Group)>,
    pub roles: BTreeMap<String, (Arc<str>, Role)>,
    pub groups_of: HashMap<Subject, Vec<Grantee>>,
    /// Each grantee's are sorted by project. No decision finds one that waits for its project, but a change that
    /// adds it is checked.
    pub grants: HashMap<Grantee, Vec<Grant>>,
    /// Each listed key, after its fingerprint.
    pub keys: Vec<(String, Listing)>,
    /// Whom any entry names, and the one project to which that entry is limited. It is filled on the first question.
    pub named: OnceLock<HashMap<Subject, HashSet<Option<String>>>>,
}

pub(super) struct Compiled {
    pub declared: Declared,
    /// This is absent if the policy is beyond a limit, and has not been looked at.
    pub checked: Option<Arc<Checked>>,
    pub findings: Findings,
    pub in_force: Option<Declared>,
}

impl Index {
    /// The namespaces above must be compiled already. What `old` has read of a policy is not read again.
    pub fn compile(
        directory: &Directory,
        namespace: &str,
        policies: Vec<Declared>,
        old: Option<&Self>,
    ) -> Self {
        let mut index = Self::default();
        let mut room = MAX_ENTRIES;
        for declared in policies {
            let left =
                room.checked_sub(declared.access.entries()).filter(|_| index.policies.len() < MAX_POLICIES);
            room = left.unwrap_or(room);
            let same = old
                .and_then(|old| old.policy(&declared.name))
                .filter(|it| it.declared.access == declared.access);
            let checked = left.map(|_| {
                let known = same.and_then(|same| same.checked.clone());
                known.unwrap_or_else(|| Arc::new(declared.access.check(directory.read_key)))
            });
            index.admit(&directory.tenancy, declared, checked);
        }
        // The second round finds no more faults, because `spread` has followed each to its end.
        loop {
            index.index_names(&directory.tenancy);
            let broken = index.index_grants(directory, namespace);
            if broken.is_empty() {
                break;
            }
            index.spread(&directory.tenancy, namespace, broken);
        }
        index.faulty =
            (0..index.policies.len()).filter(|at| !index.policies[*at].findings.is_valid()).collect();
        index
    }

    pub fn policy(&self, name: &str) -> Option<&Compiled> {
        self.policies.get(*self.positions.get(name)?)
    }

    pub fn faulty(&self) -> impl Iterator<Item = &Compiled> {
        self.faulty.iter().filter_map(|position| self.policies.get(*position))
    }

    pub fn as_written(&self) -> Vec<Declared> {
        self.policies.iter().map(|policy| policy.declared.clone()).collect()
    }

    /// Returns the grants that are limited to `project`, and those that are limited to none.
    pub fn grants_of(
        &self,
        grantee: &Grantee,
        project: Option<&str>,
    ) -> impl Iterator<Item = &Grant> + use<'_> {
        let all = self.grants.get(grantee).map_or(&[][..], Vec::as_slice);
        let limited_to = |project: Option<&str>| {
            let onwards = &all[all.partition_point(|grant| grant.project.as_deref() < project)..];
            &onwards[..onwards.partition_point(|grant| grant.project.as_deref() == project)]
        };
        project.map_or(&[][..], |_| limited_to(project)).iter().chain(limited_to(None))
    }

    /// Whether the namespaces under this one can bind the same in both.
    pub fn has_names_of(&self, other: &Self) -> bool {
        self.owners == other.owners && self.roles == other.roles && self.groups.keys().eq(other.groups.keys())
    }

    /// Whether all that these policies ask of the tenancy has the same answer in both.
    pub fn is_placed_alike(&self, namespace: &str, one: &Tenancy, other: &Tenancy) -> bool {
        let bindings = self.policies.iter().flat_map(|policy| &policy.declared.access.bindings);
        let mut projects = bindings.filter_map(|binding| binding.project.as_deref());
        one.org_of(namespace) == other.org_of(namespace)
            && one.covering(namespace).eq(other.covering(namespace))
            && projects.all(|project| one.covers(namespace, project) == other.covers(namespace, project))
    }

    fn admit(&mut self, tenancy: &Tenancy, declared: Declared, checked: Option<Arc<Checked>>) {
        let mut findings = checked.as_ref().map(|checked| checked.findings.clone()).unwrap_or_default();
        match checked {
            _ if declared.is_unreadable => findings.fault("it cannot be decoded".into()),
            Some(_) => self.claim_names(tenancy, &declared, &mut findings),
            None => findings.fault(format!(
                "a namespace has room for {MAX_POLICIES} policies with {MAX_ENTRIES} entries in all; merge or delete some"
            )),
        }
        self.positions.insert(declared.name.clone(), self.policies.len());
        self.policies.push(Compiled { declared, checked, findings, in_force: None });
    }

    fn claim_names(&mut self, tenancy: &Tenancy, policy: &Declared, found: &mut Findings) {
        let (namespace, own) = (&policy.namespace, Arc::<str>::from(policy.name.as_str()));
        for name in Name::declared_by(&policy.access) {
            match self.owners.entry(name) {
                Entry::Vacant(free) => drop(free.insert(Arc::clone(&own))),
                Entry::Occupied(owner) if *owner.get() == own => {
                    found.fault(format!("{} is declared twice; keep one", owner.key()));
                }
                Entry::Occupied(owner) => found.fault(format!(
                    "{} is already declared by AccessPolicy/{}; rename one",
                    owner.key(),
                    owner.get()
                )),
            }
        }
        let is_project = tenancy.level(namespace) == Level::Project;
        for role in policy.access.roles.iter().filter(|role| is_project && role.scope == RoleScope::Org) {
            found.fault(format!(
                "role {} has scope org, but a project's policy cannot grant in its org; write scope: project, or declare it in namespace {}",
                role.name,
                tenancy.org_of(namespace)
            ));
        }
    }

    fn index_names(&mut self, tenancy: &Tenancy) {
        (self.groups, self.roles, self.groups_of) = Default::default();
        for policy in &self.policies {
            let Declared { namespace, name, access, .. } = &policy.declared;
            let retained;
            let access = if policy.findings.is_valid() {
                access
            } else {
                retained = policy.retained_names(tenancy, &self.owners);
                &retained
            };
            let name = Arc::<str>::from(name.as_str());
            for group in &access.groups {
                self.groups.insert(group.name.clone(), (Arc::clone(&name), group.clone()));
                let grantee = Grantee::Group { namespace: namespace.clone(), name: group.name.clone() };
                for member in &group.members {
                    self.groups_of.entry(member.normalised()).or_default().push(grantee.clone());
                }
            }
            for role in &access.roles {
                self.roles.insert(role.name.clone(), (Arc::clone(&name), role.clone()));
            }
        }
    }

    /// Returns the positions of the policies whose bindings have shown them not to be valid.
    fn index_grants(&mut self, directory: &Directory, namespace: &str) -> Vec<usize> {
        let view = View::new(directory, namespace, self);
        let outcomes = Vec::from_iter(self.policies.iter().map(|policy| {
            let mut found = Findings::default();
            let (access, bound) = match policy.findings.is_valid() {
                true => (Arc::clone(&policy.declared.access), view.bind_all(&policy.declared, &mut found)),
                false => policy.retained(&view),
            };
            (access, bound, found)
        }));
        (self.grants, self.keys) = Default::default();
        let mut broken = Vec::new();
        for (position, (mut access, bound, found)) in outcomes.into_iter().enumerate() {
            broken.extend((!found.is_valid()).then_some(position));
            self.index_members(&directory.tenancy, position, &access);
            bound.into_iter().for_each(|(grantee, grant)| self.add(grantee, grant));
            let policy = &mut self.policies[position];
            let was_valid = policy.findings.is_valid();
            if !was_valid {
                Arc::make_mut(&mut access)
                    .members
                    .retain(|it| it.role.is_some() || it.keys().next().is_some());
            }
            let holds = was_valid || *access != Access::default();
            policy.in_force = holds.then(|| Declared { access, ..policy.declared.clone() });
            policy.findings.extend(found);
        }
        self.grants
            .values_mut()
            .for_each(|grants| grants.sort_by(|one, other| one.project.cmp(&other.project)));
        broken
    }

    fn index_members(&mut self, tenancy: &Tenancy, policy: usize, in_force: &Access) {
        let Compiled { declared, checked, .. } = &self.policies[policy];
        let (namespace, name) = (&declared.namespace, Arc::from(declared.name.as_str()));
        let mut grants = Vec::new();
        for (position, member) in in_force.members.iter().enumerate() {
            let subject = Subject::user(&member.user);
            self.keys.extend(member.keys().filter_map(|(kind, text)| {
                let (namespace, policy, user) = (namespace.clone(), Arc::clone(&name), subject.id.clone());
                let fingerprint = checked.as_ref()?.fingerprint(kind, text)?;
                Some((fingerprint.into(), Listing { namespace, policy, user, kind, text: text.into() }))
            }));
            if let Some(role) = member.role {
                let grant =
                    Grant::of_base_role(tenancy, namespace, declared.source("members", position), role);
                grants.push((Grantee::Principal(subject), grant));
            }
        }
        grants.into_iter().for_each(|(grantee, grant)| self.add(grantee, grant));
    }

    fn add(&mut self, grantee: Grantee, grant: Grant) {
        // Most grantees have one or two, where a vector would start with room for four.
        self.grants.entry(grantee).or_insert_with(|| Vec::with_capacity(1)).push(grant);
    }

    /// A role or group that a fault takes out of force is a fault of each policy that binds it, and so on.
    fn spread(&mut self, tenancy: &Tenancy, namespace: &str, mut broken: Vec<usize>) {
        let mut users = HashMap::<Name, Vec<(usize, usize)>>::new();
        for (at, policy) in self.policies.iter().enumerate().filter(|(_, policy)| policy.findings.is_valid())
        {
            for (position, binding) in policy.declared.access.bindings.iter().enumerate() {
                Name::used_by(binding).for_each(|name| users.entry(name).or_default().push((at, position)));
            }
        }
        while let Some(at) = broken.pop() {
            let policy = &self.policies[at];
            let retained: HashSet<_> =
                Name::declared_by(&policy.retained_names(tenancy, &self.owners)).collect();
            let Declared { name: owner, access, .. } = policy.declared.clone();
            for name in Name::declared_by(&access).filter(|name| !retained.contains(name)) {
                for (user, position) in users.remove(&name).unwrap_or_default() {
                    let found = &mut self.policies[user].findings;
                    if found.is_valid() {
                        found.fault(format!("bindings[{position}] {}", name.out_of_force(namespace, &owner)));
                        broken.push(user);
                    }
                }
            }
        }
    }
}
