//! Which grants somebody has in one directory and lacks in another.
//!
//! A group's grants and its members are compared apart, since their product would not fit in memory.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Directory, Grant, Permissions, Scope, Subject, directory::Grantee};

/// All of a grant that matters to a decision.
pub(super) type Effect<'a> = (Permissions, &'a Scope, &'a str, Option<&'a str>);

/// A grant, after a number that stands for its effect.
type Numbered<'a> = (usize, &'a Grant);

pub(super) fn effect(Grant { permissions, scope, declared_in, project, .. }: &Grant) -> Effect<'_> {
    (*permissions, scope, declared_in, project.as_deref())
}

/// Who has what in one namespace and under it.
#[derive(Default)]
pub(super) struct Holdings<'a> {
    /// Each grantee's are sorted by their number.
    grants: HashMap<&'a Grantee, Vec<Numbered<'a>>>,
    /// These two know only the groups that have a grant.
    members: HashMap<&'a Grantee, HashSet<Subject>>,
    groups: HashMap<Subject, Vec<&'a Grantee>>,
}

impl<'a> Holdings<'a> {
    /// Returns those of each directory, with the effects numbered alike.
    pub fn of(directories: [&'a Directory; 2], above: &str) -> [Self; 2] {
        let mut numbers = HashMap::new();
        directories.map(|directory| Self::gather(directory, above, &mut numbers))
    }

    fn gather(directory: &'a Directory, above: &str, numbers: &mut HashMap<Effect<'a>, usize>) -> Self {
        let mut all = Self::default();
        let covered = directory.namespaces.iter().filter(|(name, _)| directory.tenancy.covers(above, name));
        for (grantee, grants) in covered.flat_map(|(_, index)| &index.grants) {
            all.grants.entry(grantee).or_default().extend(grants.iter().map(|grant| {
                let next = numbers.len();
                (*numbers.entry(effect(grant)).or_insert(next), grant)
            }));
        }
        for (grantee, grants) in &mut all.grants {
            grants.sort_by_key(|(number, _)| *number);
            if let Grantee::Group { namespace, name } = grantee
                && let Some((_, group)) = directory.group(namespace, name)
            {
                let members = HashSet::from_iter(group.members.iter().map(Subject::normalised));
                for member in &members {
                    all.groups.entry(member.clone()).or_default().push(grantee);
                }
                all.members.insert(grantee, members);
            }
        }
        all
    }

    /// Returns one grant for each effect that `counts`, and that a group or a principal has here but not in `other`.
    pub fn beyond(&self, other: &Self, counts: impl Fn(&Grant) -> bool) -> Vec<&'a Grant> {
        let mut found = BTreeMap::new();
        for (grantee, grants) in &self.grants {
            let mut left = Vec::from_iter(grants.iter().copied().filter(|(_, grant)| counts(grant)));
            left.dedup_by_key(|(number, _)| *number);
            let mut compare_with = |held: &[&[Numbered]]| {
                let is_lacking = |(number, _): &mut Numbered| {
                    held.iter().all(|grants| grants.binary_search_by_key(number, |it| it.0).is_err())
                };
                found.extend(left.extract_if(.., is_lacking));
            };
            match grantee {
                Grantee::Principal(subject) => compare_with(&other.all_of(subject)),
                Grantee::Group { .. } => {
                    compare_with(&[other.given_to(grantee)]);
                    // The group has what is left on both sides, and so has whoever is in it on both.
                    if let (Some(here), Some(there)) = (self.members.get(grantee), other.members.get(grantee))
                    {
                        here.difference(there).for_each(|member| compare_with(&other.all_of(member)));
                    }
                }
            }
        }
        found.into_values().collect()
    }

    fn given_to(&self, grantee: &Grantee) -> &[Numbered<'a>] {
        self.grants.get(grantee).map_or(&[], Vec::as_slice)
    }

    /// Returns a principal's own grants, and those of each of their groups.
    fn all_of(&self, subject: &Subject) -> Vec<&[Numbered<'a>]> {
        let of_groups = self.groups.get(subject).into_iter().flatten().map(|group| self.given_to(group));
        of_groups.chain([self.given_to(&Grantee::Principal(subject.clone()))]).collect()
    }
}
