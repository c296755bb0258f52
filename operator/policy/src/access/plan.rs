//! What it takes to make the groups, roles and bindings match a file.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Access, Binding, Group, Permissions, Role, Subject};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Step {
    pub action: Action,
    /// What the step changes, such as `group eng-team`.
    pub object: String,
    /// What changes in it.
    pub details: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Create,
    Update,
    Prune,
    /// It is not in the file, and stays because pruning was not asked for.
    Keep,
}

impl Access {
    /// This with everything that `file` declares in place, and with `prune` nothing else. Members stay.
    pub fn synced(&self, file: &Self, prune: bool) -> (Self, Vec<Step>) {
        let groups = |access: &Self| {
            access.groups.iter().map(|group| (format!("group {}", group.name), group.clone())).collect()
        };
        let roles = |access: &Self| {
            access.roles.iter().map(|role| (format!("role {}", role.name), role.clone())).collect()
        };
        let mut steps = Vec::new();
        let synced = Self {
            members: self.members.clone(),
            groups: merge(groups(self), groups(file), prune, group_changes, &mut steps),
            roles: merge(roles(self), roles(file), prune, role_changes, &mut steps),
            bindings: merge(self.named_bindings(), file.named_bindings(), prune, scope_changes, &mut steps)
                .concat(),
        };
        (synced, steps)
    }

    /// One subject's bindings to one role in one place differ only by scope, and are replaced together.
    fn named_bindings(&self) -> BTreeMap<String, Vec<Binding>> {
        let mut named = BTreeMap::<_, Vec<_>>::new();
        for binding in self.bindings.iter().flat_map(Binding::by_role) {
            let place =
                binding.project.as_ref().map(|project| format!(" in project {project}")).unwrap_or_default();
            let name = format!("binding of {} to {}{place}", binding.subject, binding.roles.concat());
            named.entry(name).or_default().push(binding);
        }
        named
    }
}

fn merge<T>(
    mut current: BTreeMap<String, T>,
    wanted: BTreeMap<String, T>,
    prune: bool,
    changes: fn(&T, &T) -> Vec<String>,
    steps: &mut Vec<Step>,
) -> Vec<T> {
    let mut step =
        |action, object: &str, details| steps.push(Step { action, object: object.into(), details });
    for name in current.keys().filter(|name| !wanted.contains_key(*name)) {
        step(if prune { Action::Prune } else { Action::Keep }, name, Vec::new());
    }
    current.retain(|name, _| !prune || wanted.contains_key(name));
    for (name, wanted) in wanted {
        match current.get(&name).map(|current| changes(current, &wanted)) {
            Some(details) if details.is_empty() => continue,
            Some(details) => step(Action::Update, &name, details),
            None => step(Action::Create, &name, Vec::new()),
        }
        current.insert(name, wanted);
    }
    current.into_values().collect()
}

fn differences<T: Ord + std::fmt::Display>(old: &BTreeSet<T>, new: &BTreeSet<T>) -> Vec<String> {
    let added = new.difference(old).map(|item| format!("add {item}"));
    added.chain(old.difference(new).map(|item| format!("remove {item}"))).collect()
}

fn group_changes(old: &Group, new: &Group) -> Vec<String> {
    let members = |group: &Group| group.members.iter().map(Subject::normalised).collect();
    let mut changes = differences(&members(old), &members(new));
    changes.extend((old.display_name != new.display_name).then(|| "change the name".into()));
    changes.extend((old.description != new.description).then(|| "change the description".into()));
    changes
}

fn role_changes(old: &Role, new: &Role) -> Vec<String> {
    let permissions = |role: &Role| Permissions::from(&*role.permissions).iter().collect();
    let mut changes = differences(&permissions(old), &permissions(new));
    changes.extend((old.scope != new.scope).then(|| "change the scope".into()));
    changes.extend((old.description != new.description).then(|| "change the description".into()));
    changes
}

fn scope_changes(old: &Vec<Binding>, new: &Vec<Binding>) -> Vec<String> {
    let is_same = HashSet::<&Binding>::from_iter(old) == HashSet::from_iter(new);
    Vec::from_iter((!is_same).then(|| "replace the scope".into()))
}
