//! The directory of who may do what. It is brought up to date on the first question after a change.

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

use cloister_api::resources::{AccessPolicy, ORG_LABEL};
use cloister_auth::{Rejected, nostr, ssh};
use cloister_policy::access::{Declared, Directory, KeyKind, Tenancy};

use super::{Cached, Guarded, State, index::Tag};
use crate::meta::MetaExt;

#[derive(Default)]
pub(super) struct Compiled {
    current: OnceLock<Arc<Directory>>,
    /// The next directory shares with this one all that the changes since have not affected.
    earlier: Option<Arc<Directory>>,
    /// The namespaces in which a policy has changed since.
    written: BTreeSet<String>,
    has_tenancy_changed: bool,
}

impl Compiled {
    pub fn outdate_policies(&mut self, namespace: &str) {
        self.outdate();
        self.written.insert(namespace.into());
    }

    pub fn outdate_tenancy(&mut self) {
        self.outdate();
        self.has_tenancy_changed = true;
    }

    fn outdate(&mut self) {
        if let Some(current) = self.current.take() {
            *self = Self { earlier: Some(current), ..Self::default() };
        }
    }
}

impl State {
    pub(super) fn directory(&self) -> &Arc<Directory> {
        let Compiled { current, earlier, written, has_tenancy_changed } = &self.compiled;
        current.get_or_init(|| {
            let written = written.iter().map(|namespace| (namespace.clone(), self.declared_in(namespace)));
            Arc::new(match earlier {
                Some(earlier) if *has_tenancy_changed => {
                    earlier.updated(self.tenancy().into(), written.collect())
                }
                Some(earlier) => earlier.updated(Arc::clone(&earlier.tenancy), written.collect()),
                None => {
                    Directory::new(self.tenancy(), written.flat_map(|(_, all)| all).collect(), |kind, key| {
                        key_fingerprint(kind, key).map_err(|why| why.to_string())
                    })
                }
            })
        })
    }

    fn tenancy(&self) -> Tenancy {
        let namespaces =
            self.namespaces.all().map(|one| (one.name().into(), one.label(ORG_LABEL).map(Into::into)));
        Tenancy { system: self.installation.namespace.clone(), namespaces: namespaces.collect() }
    }

    /// Returns a namespace's policies, oldest first.
    fn declared_in(&self, namespace: &str) -> Vec<Declared> {
        let mut policies =
            Vec::<&Arc<Guarded<AccessPolicy>>>::from_iter(self.policies.tagged(namespace, Tag::Any));
        policies.sort_by_key(|policy| (&policy.metadata().creation_timestamp, policy.metadata().name()));
        let unreadable =
            |name| Declared { is_unreadable: true, ..Declared::new(namespace, name, Default::default()) };
        let all = policies.into_iter();
        all.map(|policy| policy.0.as_ref().map_or_else(|_| unreadable(policy.metadata().name()), declared))
            .collect()
    }
}

pub fn key_fingerprint(kind: KeyKind, key: &str) -> Result<String, Rejected> {
    match kind {
        KeyKind::Ssh => ssh::fingerprint(key),
        KeyKind::Nostr => nostr::public_key(key),
    }
}

pub fn declared(policy: &AccessPolicy) -> Declared {
    Declared {
        last_valid: policy.last_valid().map(Into::into).unwrap_or_default(),
        ..Declared::new(policy.metadata.namespace(), policy.metadata.name(), policy.spec.access.clone())
    }
}
