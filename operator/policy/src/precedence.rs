//! Which binding serves a key: project, then user, then org, then system.

/// The scopes, narrowest first, which is the order in which they win.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SecretScope {
    Project,
    User,
    Org,
    System,
}

/// What a binding says of itself, and where it is.
#[derive(Clone, Copy, Debug)]
pub struct Offer<'a> {
    pub scope: SecretScope,
    pub namespace: &'a str,
    pub user: Option<&'a str>,
}

/// The project and the user for whom a key is resolved.
#[derive(Clone, Copy, Debug)]
pub struct Tenant<'a> {
    pub project: &'a str,
    /// The home of the project's org, unless that is missing or belongs to another org.
    pub home: Option<&'a str>,
    /// The operator's namespace.
    pub system: &'a str,
    pub user: Option<&'a str>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Choice<T> {
    Nothing,
    One(T),
    /// The first two in the narrowest scope that has any. A wider scope does not replace them.
    Conflict(T, T),
}

impl Tenant<'_> {
    pub fn is_served_by(&self, offer: Offer) -> bool {
        let is_at_home = self.home == Some(offer.namespace);
        match offer.scope {
            SecretScope::Project => offer.namespace == self.project,
            SecretScope::User => is_at_home && self.user.is_some() && offer.user == self.user,
            SecretScope::Org => is_at_home,
            SecretScope::System => offer.namespace == self.system,
        }
    }

    /// Chooses among the bindings of one key.
    pub fn choose<'a, T>(&self, bindings: impl IntoIterator<Item = (Offer<'a>, T)>) -> Choice<T> {
        let mut serving: Vec<_> =
            bindings.into_iter().filter(|(offer, _)| self.is_served_by(*offer)).collect();
        serving.sort_by_key(|(offer, _)| offer.scope);
        let mut serving = serving.into_iter();
        match (serving.next(), serving.next()) {
            (None, _) => Choice::Nothing,
            (Some((first, one)), Some((second, other))) if first.scope == second.scope => {
                Choice::Conflict(one, other)
            }
            (Some((_, winner)), _) => Choice::One(winner),
        }
    }
}
