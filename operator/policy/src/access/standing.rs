//! Tells somebody who was removed from somebody whom a fault in a policy has cost a grant.

use super::{Access, Declared, Directory, Place, Principal, Subject};

impl Directory {
    /// Whether a policy that covers `namespace` names `user`, by a sound entry or a faulty one, if only to list a key.
    pub fn names(&self, user: &str, namespace: &str) -> bool {
        let user = Subject::user(user);
        self.policies_over(namespace).any(|policy| policy.access.names(&user, namespace))
    }

    /// A policy over `namespace` whose fault may be why `user` lacks a grant. Who is no longer named has none.
    pub fn fault_for(&self, user: &str, namespace: &str) -> Option<&Declared> {
        let is_faulty = |policy: &&Declared| {
            self.findings(&policy.namespace, &policy.name).is_some_and(|found| !found.is_valid())
        };
        self.policies_over(namespace).find(is_faulty).filter(|_| self.names(user, namespace))
    }

    /// Whether the policies grant `user` anything in `project`, or might but for a fault.
    pub fn belongs_to(&self, user: &str, project: &str) -> bool {
        !self.grants(&Principal::new(Subject::user(user)), Place::Project(project)).is_empty()
            || self.fault_for(user, project).is_some()
    }

    fn policies_over(&self, namespace: &str) -> impl Iterator<Item = &Declared> {
        self.policies.iter().filter(move |policy| self.tenancy.covers(&policy.namespace, namespace))
    }
}

impl Access {
    fn names(&self, user: &Subject, namespace: &str) -> bool {
        let here = self.bindings.iter().filter(|it| it.project.as_ref().is_none_or(|name| name == namespace));
        let mut subjects = here.map(|it| &it.subject).chain(self.groups.iter().flat_map(|it| &it.members));
        self.members.iter().any(|member| Subject::user(&member.user) == *user)
            || subjects.any(|subject| subject.normalised() == *user)
    }
}
