//! The link between a change and the decisions that depend on it.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{Kind, index::Tag};

/// One thing that can be read from the state, and can change. It is a hash, because every sandbox and
/// every broker holds a dozen. A collision only has somebody look again for nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Topic(u64);

#[derive(Hash)]
pub(super) enum Subject<'a> {
    Object {
        kind: Kind,
        namespace: &'a str,
        name: &'a str,
    },
    Tagged {
        kind: Kind,
        namespace: &'a str,
        tag: Tag<'a>,
    },
    All(Kind),
    /// The projects that the AccessPolicies of this namespace name in their bindings.
    NamedProjects {
        namespace: &'a str,
    },
    KeyRing,
    MasterKey,
    Pool {
        agent_uid: &'a str,
    },
    PodWarning {
        pod_uid: &'a str,
    },
}

impl From<Subject<'_>> for Topic {
    fn from(subject: Subject) -> Self {
        let mut hasher = DefaultHasher::new();
        subject.hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// What has changed in the state since this was last taken from it.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    pub topics: Vec<Topic>,
    /// The objects that have come, gone or changed in any way, their status included, by namespace and name.
    pub objects: Vec<(Kind, String, String)>,
}
