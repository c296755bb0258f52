//! The long-lived secrets of each kind of source, parsed. They never leave the operator.

use std::collections::BTreeMap;

use cloister_api::resources::{Aws, ClientAuthentication, Codex, Gcp, GithubApp, OAuth2, text::Word};
use cloister_wire::Secret;
use jsonwebtoken::EncodingKey;
use serde_json::Value;

use crate::secrets::stored::{Fault, text};

const CODEX_TOKEN_URL: &str = "https://auth.openai.com/oauth/token";
/// The Codex CLI's refresh tokens are issued to this public client.
const CODEX_CLIENT: &str = "app_EMoamEEZ73f0CkXaXp7hrann";
const DEFAULT_GOOGLE_SCOPE: &str = "https://www.googleapis.com/auth/cloud-platform";

fn joined(scopes: &[Word]) -> String {
    Vec::from_iter(scopes.iter().map(|scope| &**scope)).join(" ")
}

fn rsa_key(pem: &str) -> Option<EncodingKey> {
    if pem.contains("PRIVATE KEY") { EncodingKey::from_rsa_pem(pem.as_bytes()).ok() } else { None }
}

pub struct OAuthClient {
    pub token_url: String,
    pub id: String,
    pub secret: Option<Secret>,
    pub authentication: ClientAuthentication,
    /// Every token request has these fields, among them `scope`.
    pub parameters: BTreeMap<String, String>,
    pub sends_json: bool,
}

impl OAuthClient {
    pub(super) fn new(spec: &OAuth2, secret: Option<Secret>) -> Self {
        let mut parameters = BTreeMap::new();
        // Where users sign in, the sign-in has settled them.
        if spec.authorization_url.is_none() {
            parameters.extend(
                spec.parameters.iter().flatten().map(|(name, value)| (name.clone(), value.to_string())),
            );
            parameters.extend(spec.scopes.as_deref().map(|scopes| ("scope".into(), joined(scopes))));
        }
        Self {
            token_url: spec.token_url.to_string(),
            id: spec.client_id.to_string(),
            secret,
            authentication: spec.client_authentication.unwrap_or(ClientAuthentication::Basic),
            parameters,
            sends_json: false,
        }
    }

    pub(super) fn of_codex(spec: &Codex) -> Self {
        Self {
            token_url: spec.token_url.as_deref().unwrap_or(CODEX_TOKEN_URL).into(),
            id: CODEX_CLIENT.into(),
            secret: None,
            authentication: ClientAuthentication::Body,
            parameters: BTreeMap::new(),
            sends_json: true,
        }
    }
}

pub struct GithubAppKey {
    pub spec: GithubApp,
    pub key: EncodingKey,
}

impl GithubAppKey {
    pub(super) fn new(spec: &GithubApp, pem: &[u8]) -> Result<Self, Fault> {
        Ok(Self { spec: spec.clone(), key: rsa_key(text(pem)?).ok_or("is not an RSA private key in PEM")? })
    }
}

/// The key file of a Google Cloud service account.
pub struct ServiceAccountKey {
    pub email: String,
    pub token_url: String,
    pub key_id: Option<String>,
    pub key: EncodingKey,
    pub scope: String,
}

impl ServiceAccountKey {
    pub(super) fn new(spec: &Gcp, json: &[u8]) -> Result<Self, Fault> {
        const FAULT: Fault =
            "is not a service account's key file, in JSON with client_email, private_key and token_uri";
        let file: Value = serde_json::from_str(text(json)?).unwrap_or_default();
        if file["type"] != "service_account" {
            return Err(FAULT);
        }
        let field = |name: &str| file[name].as_str().map(String::from).ok_or(FAULT);
        Ok(Self {
            email: field("client_email")?,
            token_url: field("token_uri")?,
            key_id: field("private_key_id").ok(),
            key: rsa_key(&field("private_key")?).ok_or(FAULT)?,
            scope: spec.scopes.as_deref().map_or(DEFAULT_GOOGLE_SCOPE.into(), joined),
        })
    }
}

pub struct AwsAccessKey {
    pub spec: Aws,
    pub id: Secret,
    pub secret: Secret,
    pub session_token: Option<Secret>,
}
