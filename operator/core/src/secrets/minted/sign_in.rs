//! The link at which a sandbox's user connects an account of their own.

use cloister_api::resources::Sandbox;

use super::{CredentialSource, Minted, TokenStore, Unloadable};
use crate::{meta::MetaExt, state::Observed};

pub const SIGN_IN_PATH: &str = "/connections/sign-in";

impl Minted {
    pub fn awaits_sign_in(&self, observed: &Observed) -> bool {
        match &self.source {
            CredentialSource::Refreshed(_, store @ TokenStore::Connection(_)) => {
                matches!(store.cached(observed, &self.binding), Err(Unloadable::NotSignedIn))
            }
            _ => false,
        }
    }

    /// Returns the part of the link that nobody can guess.
    pub fn sign_in_ticket(&self, observed: &Observed, sandbox: &Sandbox) -> String {
        observed.seed().fingerprint(&format!("sign-in/{}/{}", sandbox.metadata.uid(), self.cache_key))
    }

    /// The URL lasts as long as the sandbox and the binding do, so a status that holds it stays at rest.
    pub fn sign_in_url(&self, observed: &Observed, sandbox: &Sandbox) -> String {
        format!(
            "{}{SIGN_IN_PATH}?namespace={}&sandbox={}&key={}&ticket={}",
            observed.installation().api_url(),
            sandbox.metadata.namespace(),
            sandbox.metadata.name(),
            &*self.binding.spec.key,
            self.sign_in_ticket(observed, sandbox),
        )
    }
}
