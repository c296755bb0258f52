//! Credentials whose root stays in the operator. A broker asks for what a request needs, when it needs it.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Injection, Secret};

pub const MINT_ROUTE: &str = "/broker/v1/mint";
pub const SSH_SIGN_ROUTE: &str = "/broker/v1/ssh-sign";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MintedCredential {
    pub key: Arc<str>,
    /// Names the binding and its destinations. The operator mints only under those that the broker has.
    #[serde(rename = "terms")]
    pub cache_key: String,
    /// When this changes, whatever was minted before is void.
    pub version: String,
    /// Whether requests are signed with it, where others carry it.
    pub signs_for_aws: bool,
    pub injections: Vec<Injection>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MintRequest {
    pub key: Arc<str>,
    #[serde(rename = "terms")]
    pub cache_key: String,
    /// A token that an upstream has answered with 401.
    pub rejected: Option<Secret>,
    pub aws: Option<AwsScope>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AwsScope {
    /// The date, such as `20150830`.
    pub day: String,
    pub region: String,
    pub service: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum MintAnswer {
    Token(AccessToken),
    AwsKey(AwsKey),
    SignIn {
        display_name: String,
        url: String,
    },
    /// The binding does not allow it.
    Refused(String),
    Failed(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AccessToken {
    pub value: Secret,
    pub renew_at: Timestamp,
    pub expires_at: Timestamp,
    /// Headers that the service wants beside it, such as an account's id.
    #[serde(default)]
    pub companions: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AwsKey {
    pub access_key_id: Secret,
    /// The derived key, in base64. It is good for one day, region and service.
    pub signing_key: Secret,
    pub session_token: Option<Secret>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SshIdentity {
    pub key: Arc<str>,
    /// SSH's wire format, in base64.
    pub public_key: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SshSignRequest {
    pub key: Arc<str>,
    /// The body of the client's `session-bind@openssh.com`, in base64.
    pub session_binding: String,
    /// The data to sign, in base64.
    pub data: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum SshSignAnswer {
    /// The signature is in SSH's wire format, in base64.
    Signed {
        signature: String,
        host: String,
        port: u16,
    },
    Refused(String),
}
