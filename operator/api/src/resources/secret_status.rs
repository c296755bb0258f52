//! What a Sandbox's status says of its secrets. None of it is a value.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Scope;
use cloister_wire::{RECORDED_HOSTS, RECORDED_USES};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ServedSecret {
    pub key: String,
    /// `NAMESPACE/NAME` of the SecretBinding that serves the key.
    pub binding: String,
    pub scope: Scope,
    /// The command was given the plain value, so `secretUsage` may not be all of its use.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub exposed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub display_name: Option<String>,
    /// The URL at which to sign in, which is present until the sandbox's user has signed in to the service.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sign_in_url: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SecretUse {
    pub key: String,
    /// `NAMESPACE/NAME` of the SecretBinding that served the key then.
    pub binding: String,
    /// `*` stands for all beyond a binding's first 16.
    pub host: String,
    pub first_used: Time,
}

impl SecretUse {
    pub fn record_in(mut self, uses: &mut Vec<Self>) {
        let hosts: Vec<_> = uses.iter().filter(|known| known.binding == self.binding).collect();
        let is_known = |host: &str| hosts.iter().any(|known| known.host == host && known.key == self.key);
        // The second half is kept for `*`, so that busy keys cannot hide the use of another.
        if !is_known(&self.host) && (hosts.len() >= RECORDED_HOSTS || uses.len() >= RECORDED_USES / 2) {
            self.host = "*".into();
        }
        if !is_known(&self.host) && uses.len() < RECORDED_USES {
            uses.push(self);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_is_recorded_however_many_hosts_the_others_use() {
        let mut uses = Vec::new();
        for (key, host) in (0..64).flat_map(|key| (0..40).map(move |host| (key, host / 2))) {
            let (key, host, first_used) = (key.to_string(), host.to_string(), Time(Default::default()));
            SecretUse { binding: key.clone(), key, host, first_used }.record_in(&mut uses);
        }
        let hosts =
            |key: &str| Vec::from_iter(uses.iter().filter(|used| used.key == key).map(|used| &*used.host));
        assert_eq!(hosts("0").len(), RECORDED_HOSTS + 1);
        assert_eq!(hosts("0")[RECORDED_HOSTS - 1..], ["15", "*"]);
        assert_eq!(hosts("63"), ["*"]);
    }
}
