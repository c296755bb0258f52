//! The requests that get a credential, and the form that it takes in them.

use kube::{KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    ServiceRef,
    text::{CredentialHost, HeaderName, HeaderPrefix, Method, Path, Port, Username},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Check::new("has(self.hosts) != has(self.service)").message("write exactly one of hosts and service"),
    validation = Check::new("[has(self.bearer), has(self.basic), has(self.header), has(self.sigv4)].exists_one(x, x)")
        .message("write exactly one of bearer: {}, basic: {username: NAME}, header: {name: NAME} and sigv4: {}"),
    validation = Check::new("has(self.service) || !has(self.allowPlaintext) || !self.allowPlaintext")
        .message("a credential goes to a host only over TLS; remove allowPlaintext, or name a service")
)]
pub struct Inject {
    /// Host names. `*.example.com` is every name below example.com.
    #[schemars(length(min = 1, max = 64))]
    pub hosts: Option<Vec<CredentialHost>>,
    /// A Service in this cluster.
    pub service: Option<ServiceRef>,
    /// Lets the credential go to the Service without TLS.
    pub allow_plaintext: Option<bool>,
    /// Default: 443.
    #[schemars(length(min = 1, max = 64))]
    pub ports: Option<Vec<Port>>,
    /// Default: all but TRACE, which never gets a credential.
    #[schemars(length(min = 1, max = 16))]
    pub methods: Option<Vec<Method>>,
    /// The paths that get the credential, written as in an egress rule. Default: all.
    #[schemars(length(min = 1, max = 16))]
    pub paths: Option<Vec<Path>>,
    /// With `false`, a request that opens a WebSocket gets no credential. Default: `true`.
    pub websocket: Option<bool>,
    /// `Authorization: Bearer VALUE`
    pub bearer: Option<Bearer>,
    /// `Authorization: Basic`, with the value as the password.
    pub basic: Option<Basic>,
    /// `NAME: PREFIXVALUE`
    pub header: Option<Header>,
    /// Replaces the signature that the client made with placeholders. It needs the source `aws`.
    pub sigv4: Option<SigV4>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SigV4 {}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bearer {}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Basic {
    pub username: Username,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Header {
    pub name: HeaderName,
    /// Put before the value, with no space added.
    pub prefix: Option<HeaderPrefix>,
}
