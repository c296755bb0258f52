//! What a Sandbox's status says of the session that it is.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use cloister_wire::gate::Caller;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Session {
    /// Who started it. It never changes.
    pub initiator: Participant,
    /// Who sent the latest message.
    pub current: Participant,
    /// The Cloister user whose secrets serve the sandbox: the current caller, if they proved to be one.
    pub user: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Participant {
    pub authenticator: String,
    pub principal_id: String,
    /// True for a Cloister user's own login, made with a key or account that the org trusts.
    #[serde(default)]
    pub in_person: bool,
}

impl From<&Caller> for Participant {
    fn from(caller: &Caller) -> Self {
        Self {
            authenticator: caller.authenticator.clone(),
            principal_id: caller.principal_id.clone(),
            in_person: caller.in_person,
        }
    }
}
