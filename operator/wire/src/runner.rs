//! One line each way on the broker's control port. The runner is not trusted, so it is given only
//! the secrets that their bindings expose to the sandbox.

use std::{collections::BTreeMap, net::SocketAddr};

use serde::{Deserialize, Serialize};

use super::{FenceState, Preparation, Secret};

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CheckIn {
    /// The runner's side of the fence. Absent until the runner is ready to start.
    pub fence: Option<FenceState>,
    /// In place of a bootstrap, the rest of the connection speaks the ssh-agent's protocol.
    #[serde(default)]
    pub for_ssh_agent: bool,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Bootstrap {
    /// The sandbox's CA and the installation's extra roots, in PEM.
    pub roots: String,
    /// An address that the runner must find blocked. A sidecar, which shares its network, probes for it.
    pub canary: Option<SocketAddr>,
    /// Whether the command may start.
    #[serde(rename = "cleared")]
    pub admitted: bool,
    /// Variables that something other than the image or the Agent put into the container.
    pub withheld_variables: Vec<String>,
    #[serde(default, rename = "handover")]
    pub launch: LaunchSpec,
}

/// What the command gets beyond its pod's spec.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct LaunchSpec {
    /// The command to run. With none, the runner idles.
    pub command: Vec<String>,
    pub variables: BTreeMap<String, Secret>,
    /// The files' contents by key, in base64.
    pub files: BTreeMap<String, Secret>,
    /// The key by which the runner and the operator know each other. It opens this runner alone.
    pub access_key: Secret,
    /// The known hosts for SSH, which are present if the sandbox has an SSH key.
    pub known_hosts: Option<Vec<String>>,
    pub preparation: Preparation,
}
