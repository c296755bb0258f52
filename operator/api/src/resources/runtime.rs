//! The trusted zone of an Agent.

use k8s_openapi::api::core::v1::ResourceRequirements;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    EnvVar,
    text::{Image, Port, RoutePath, VariableName},
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Runtime {
    /// It runs as user 1000 with a read-only root and a writable /tmp.
    pub image: Image,
    /// Default: the image's own. It is not run by a shell.
    #[schemars(length(min = 1, max = 1024))]
    pub command: Option<Vec<String>>,
    /// Where it serves plain HTTP, also given to it as PORT. Default: 3000.
    pub port: Option<Port>,
    /// It is ready while this path answers. Default: while its port is open.
    pub health_path: Option<RoutePath>,
    /// Default: 1.
    #[schemars(range(min = 0, max = 64))]
    pub replicas: Option<i32>,
    /// Keys of SecretBindings with `exposeTo: [Runtime]`, each set as a variable. It also gets those of
    /// the Agent's `secrets` that are so exposed.
    #[schemars(length(max = 64), extend("x-kubernetes-list-type" = "set"))]
    pub secrets: Option<Vec<VariableName>>,
    /// Here `${secret.KEY}` needs a binding with `exposeTo: [Runtime]`.
    #[schemars(length(max = 256), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub env: Option<Vec<EnvVar>>,
    /// The resources of its container.
    #[schemars(with = "Option<super::agent::compute::Checked>")]
    pub resources: Option<ResourceRequirements>,
}
