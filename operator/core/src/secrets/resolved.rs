//! A key with the binding that serves it, and that binding's value.

use std::sync::Arc;

use cloister_api::resources::{Exposure, Sandbox, SecretBinding, ServedSecret};
use cloister_auth::{KnownHost, LoginKey};
use cloister_wire::{Injection, Secret};
use secrecy::SecretSlice;

use super::Minted;
use crate::{meta::MetaExt, state::Observed};

pub struct Resolved {
    pub key: String,
    pub binding: Arc<SecretBinding>,
    pub value: Value,
    pub injections: Vec<Injection>,
}

pub enum Value {
    Stored {
        /// This is present if the binding injects the value anywhere.
        for_headers: Option<Secret>,
        /// This is present if the binding exposes the value to anybody.
        plain: Option<Plain>,
    },
    /// The operator signs a token for each sandbox.
    Identity {
        audience: String,
    },
    Minted(Box<Minted>),
    SshKey {
        key: Box<LoginKey>,
        known_hosts: Vec<KnownHost>,
    },
}

#[derive(Clone, Debug)]
pub enum Plain {
    Text(Secret),
    File(SecretSlice<u8>),
}

impl Resolved {
    /// Returns `NAMESPACE/NAME`.
    pub fn binding_name(&self) -> String {
        format!("{}/{}", self.binding.metadata.namespace(), self.binding.metadata.name())
    }

    pub fn exposed_to(&self, whom: Exposure) -> Option<&Plain> {
        match &self.value {
            Value::Stored { plain, .. } if self.binding.spec.is_exposed_to(whom) => plain.as_ref(),
            _ => None,
        }
    }

    /// Returns what the Sandbox's status says of this key.
    pub fn served(&self, observed: &Observed, sandbox: &Sandbox) -> ServedSecret {
        let sign_in_url = match &self.value {
            Value::Minted(minted) if minted.awaits_sign_in(observed) => {
                Some(minted.sign_in_url(observed, sandbox))
            }
            _ => None,
        };
        let spec = &self.binding.spec;
        ServedSecret {
            key: self.key.clone(),
            binding: self.binding_name(),
            scope: spec.scope.unwrap_or_default(),
            exposed: spec.is_exposed_to(Exposure::Sandbox),
            display_name: spec.display_name.as_deref().map(String::from),
            sign_in_url,
        }
    }
}
