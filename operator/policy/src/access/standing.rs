//! Tells somebody who was removed from somebody whom a fault in a policy has cost a grant.

use std::collections::{HashMap, HashSet};

use super::{Access, Binding, Declared, Directory, Place, Principal, Subject, SubjectKind, index::Index};

impl Directory {
    /// Whether a policy that covers `namespace` names `user`, by a sound entry or a faulty one, if only to list a key.
    pub fn names(&self, user: &str, namespace: &str) -> bool {
        let user = Subject::user(user);
        self.indexes(namespace).any(|(home, index)| {
            let is_here = |projects: &HashSet<_>| {
                home == namespace
                    || projects.contains(&None)
                    || projects.contains(&Some(namespace.to_owned()))
            };
            index.named().get(&user).is_some_and(is_here)
                || index.faulty().any(|it| it.declared.is_unreadable)
        })
    }

    /// A policy over `namespace` whose fault may be why `user` lacks a grant. Who is no longer named has none.
    pub fn fault_for(&self, user: &str, namespace: &str) -> Option<&Declared> {
        self.fault_for_subject(&Subject::user(user), namespace)
    }

    /// Does the same for a user or a service principal. A project's name that seems mistyped counts as a fault.
    pub fn fault_for_subject(&self, who: &Subject, namespace: &str) -> Option<&Declared> {
        let who = who.normalised();
        let is_in_a_group = !self.groups_of(&who, namespace).is_empty();
        let concerns_them = |policy: &&Declared| {
            let Access { members, groups, bindings, .. } = &*policy.access;
            let is_theirs = |Binding { subject, project, .. }: &Binding| {
                // The group's name may be the very typo.
                (subject.normalised() == who || subject.kind == SubjectKind::Group && is_in_a_group)
                    && project
                        .as_ref()
                        .is_none_or(|project| project == namespace || policy.namespace == namespace)
            };
            policy.is_unreadable
                || members.iter().any(|member| member.role.is_some() && Subject::user(&member.user) == who)
                || groups.iter().flat_map(|group| &group.members).any(|member| member.normalised() == who)
                || bindings.iter().any(is_theirs)
        };
        let indexes = self.tenancy.covering(namespace).filter_map(|above| self.namespaces.get(above));
        let mut faulty = indexes.flat_map(|index| index.faulty()).map(|policy| &policy.declared);
        faulty.find(concerns_them).or_else(|| self.mistyped_for(&who, namespace))
    }

    /// Whether the policies grant `user` anything in `project`, or might but for a fault.
    pub fn belongs_to(&self, user: &str, project: &str) -> bool {
        !self.grants(&Principal::new(Subject::user(user)), Place::Project(project)).is_empty()
            || self.fault_for(user, project).is_some()
    }

    /// A policy whose fault may be why this key is not listed.
    pub fn fault_for_key(&self, fingerprint: &str) -> Option<&Declared> {
        let mut faulty = self.namespaces.values().flat_map(|index| index.faulty());
        faulty.find(|policy| policy.may_list(fingerprint)).map(|policy| &policy.declared)
    }
}

impl Index {
    fn named(&self) -> &HashMap<Subject, HashSet<Option<String>>> {
        self.named.get_or_init(|| {
            let mut named = HashMap::<_, HashSet<_>>::new();
            for access in self.policies.iter().map(|policy| &policy.declared.access) {
                let members = access.members.iter().map(|member| Subject::user(&member.user));
                let grouped = access.groups.iter().flat_map(|group| &group.members).map(Subject::normalised);
                let bound = access.bindings.iter().map(|it| (it.subject.normalised(), it.project.clone()));
                for (subject, project) in members.chain(grouped).map(|subject| (subject, None)).chain(bound) {
                    named.entry(subject).or_default().insert(project);
                }
            }
            named
        })
    }
}
