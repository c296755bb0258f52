//! What is a person's own in an org, and stays there when they leave.

use cloister_api::{
    http::onboarding::Item,
    resources::{Grant, Sandbox, Scope},
};
use cloister_cluster::writes;
use cloister_core::{
    meta::MetaExt,
    sandbox::user::person,
    secrets::minted::{Principal, TokenStore},
};
use cloister_credentials::secret_store::{Entry, Place, SecretStore};
use k8s_openapi::api::core::v1::Secret;

use super::RequestContext;
use crate::error::{Error, Result};

/// A user's personal secrets and OAuth connections.
pub struct Belongings {
    place: Place,
    secrets: Vec<Entry>,
    /// Each is given with the name of the Secret that holds its tokens.
    connections: Vec<(Item, String)>,
}

impl Belongings {
    /// Asks the API server, and so finds what was stored a moment ago.
    pub async fn of(context: &RequestContext, org: &str, user: &str) -> Result<Self> {
        let place = Place { scope: Scope::User, namespace: org.into(), user: Some(user.into()) };
        let secrets = SecretStore::new(context.cluster.clone()).list(&place).await?;
        let store = TokenStore::Connection(Principal { org: org.into(), user: user.into() });
        let tenancy = context.tenancy();
        let possible: Vec<(Item, String)> = context.cluster.observe(|observed| {
            let bindings = observed.bindings().all().filter_map(|binding| binding.0.as_ref().ok());
            let for_signing_in = bindings.filter(|binding| {
                let namespace = binding.metadata.namespace();
                binding.spec.source.oauth2.as_ref().is_some_and(|spec| spec.grant == Grant::AuthorizationCode)
                    && (namespace == tenancy.system || tenancy.org_of(namespace) == org)
            });
            for_signing_in
                .map(|binding| {
                    let item = Item::new("connection", binding.metadata.namespace(), &*binding.spec.key);
                    (item, store.secret_name(binding))
                })
                .collect()
        });
        let mut connections = Vec::new();
        for (item, name) in possible {
            let secret = context.cluster.api::<Secret>(&item.namespace).get_opt(&name).await?;
            if secret.and_then(|secret| secret.data).is_some_and(|data| data.contains_key(store.field())) {
                connections.push((item, name));
            }
        }
        Ok(Self { place, secrets, connections })
    }

    pub fn is_empty(&self) -> bool {
        self.secrets.is_empty() && self.connections.is_empty()
    }

    pub fn items(&self) -> Vec<Item> {
        let secrets = self.secrets.iter().map(|entry| self.item(entry));
        secrets.chain(self.connections.iter().map(|(item, _)| item.clone())).collect()
    }

    /// Returns what was deleted, and why each of the rest was not.
    pub async fn delete(&self, context: &RequestContext) -> (Vec<Item>, Vec<String>) {
        let (mut deleted, mut failures) = (Vec::new(), Vec::new());
        let mut note = |item: Item, outcome: Result<()>| match outcome {
            Ok(()) => deleted.push(item),
            Err(error) => {
                failures.push(format!("the {} {} is left: {}", item.kind, item.name, error.message))
            }
        };
        let store = SecretStore::new(context.cluster.clone());
        for entry in &self.secrets {
            note(self.item(entry), store.delete(&self.place, &entry.key).await.map_err(Error::from));
        }
        for (item, name) in &self.connections {
            // The Secret stays, since without it a sign-in that was begun before it existed would work again.
            let empty = |secret: &mut Secret| {
                secret.data = None;
                Ok(())
            };
            note(item.clone(), writes::update(&context.cluster.api(&item.namespace), name, empty).await);
        }
        (deleted, failures)
    }

    fn item(&self, entry: &Entry) -> Item {
        Item::new("secret", &self.place.namespace, &entry.key)
    }
}

/// Returns the Sandboxes that the user has or has started in a project, or in an org and its projects.
pub fn sandboxes(context: &RequestContext, namespace: &str, user: &str) -> Vec<Sandbox> {
    context.cluster.observe(|observed| {
        let all = observed.sandboxes().all().filter_map(|sandbox| sandbox.0.as_ref().ok());
        all.filter(|sandbox| context.tenancy().covers(namespace, sandbox.metadata.namespace()))
            .filter(|sandbox| person(sandbox).as_deref() == Some(user))
            .cloned()
            .collect()
    })
}
