//! Where a binding's value comes from. What a minted source reads never leaves the operator.

use std::collections::BTreeMap;

use kube::{KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::text::{Audience, DataKey, HttpsUrl, ObjectName, Word};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Check::new("[has(self.secretKeyRef), has(self.identity), has(self.oauth2), has(self.codex), has(self.githubApp), has(self.aws), has(self.gcp)].exists_one(x, x)")
    .message("write exactly one source: secretKeyRef, identity, oauth2, codex, githubApp, aws or gcp; for two credentials, write two SecretBindings"))]
pub struct Source {
    /// A key of a Secret in this namespace. In a header, white space around the value is dropped.
    pub secret_key_ref: Option<SecretKeyRef>,
    /// A short-lived JWT that names the sandbox, signed by Cloister.
    pub identity: Option<Identity>,
    /// Access tokens from an OAuth 2 server.
    pub oauth2: Option<OAuth2>,
    /// The ChatGPT login of Codex, kept fresh.
    pub codex: Option<Codex>,
    /// Installation tokens of a GitHub App.
    pub github_app: Option<GithubApp>,
    /// An AWS access key, with which the broker signs requests again.
    pub aws: Option<Aws>,
    /// Access tokens of a Google Cloud service account.
    pub gcp: Option<Gcp>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SecretKeyRef {
    pub name: ObjectName,
    pub key: DataKey,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Identity {
    /// The token's `aud`.
    pub audience: Audience,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Check::new("self.grant != 'ClientCredentials' || has(self.clientSecretRef)")
        .message("the grant ClientCredentials needs clientSecretRef"),
    validation = Check::new("(self.grant == 'RefreshToken') == has(self.refreshTokenRef)")
        .message("write refreshTokenRef with the grant RefreshToken, and only with it"),
    validation = Check::new("(self.grant == 'AuthorizationCode') == has(self.authorizationUrl)")
        .message("write authorizationUrl with the grant AuthorizationCode, and only with it"),
    validation = Check::new("self.grant == 'AuthorizationCode' || !has(self.userClaim)")
        .message("userClaim is for the grant AuthorizationCode")
)]
pub struct OAuth2 {
    /// With `AuthorizationCode`, each user signs in and has tokens of their own.
    pub grant: Grant,
    pub token_url: HttpsUrl,
    /// The URL at which a user signs in.
    pub authorization_url: Option<HttpsUrl>,
    /// A claim of the ID token, such as `email`, that must name the Sandbox's user. It needs the scope
    /// `openid`. Without it, whoever has the sign-in link can connect any account.
    pub user_claim: Option<Word>,
    pub client_id: Word,
    /// The client's secret, which is absent for a public client.
    pub client_secret_ref: Option<SecretKeyRef>,
    /// How the client's secret is sent. Default: `Basic`.
    pub client_authentication: Option<ClientAuthentication>,
    /// When the server rotates the token, the new one is written here. No other binding may use it.
    pub refresh_token_ref: Option<SecretKeyRef>,
    #[schemars(length(min = 1, max = 64))]
    pub scopes: Option<Vec<Word>>,
    /// Further parameters, such as `audience`: of the sign-in with `AuthorizationCode`, else of the token request.
    #[schemars(extend("maxProperties" = 16))]
    pub parameters: Option<BTreeMap<String, Word>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Grant {
    ClientCredentials,
    RefreshToken,
    AuthorizationCode,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum ClientAuthentication {
    Basic,
    Body,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Codex {
    /// The file auth.json, as it is or in base64. Refreshed tokens are written back to it.
    pub auth_ref: SecretKeyRef,
    /// Default: OpenAI's.
    pub token_url: Option<HttpsUrl>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GithubApp {
    #[schemars(range(min = 1))]
    pub app_id: i64,
    #[schemars(range(min = 1))]
    pub installation_id: i64,
    /// The App's private key, in PEM.
    pub private_key_ref: SecretKeyRef,
    /// Names without their owner, such as shop. Default: all of the installation's.
    #[schemars(length(min = 1, max = 500))]
    pub repositories: Option<Vec<Word>>,
    /// The token's permissions, such as `contents: read`. Default: all of the installation's.
    #[schemars(extend("minProperties" = 1, "maxProperties" = 64))]
    pub permissions: Option<BTreeMap<String, GithubAccess>>,
    /// The API URL of GitHub Enterprise Server, such as https://github.example.com/api/v3. Default:
    /// github.com's.
    pub api_url: Option<HttpsUrl>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum GithubAccess {
    Read,
    Write,
    Admin,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Aws {
    pub access_key_id_ref: SecretKeyRef,
    pub secret_access_key_ref: SecretKeyRef,
    /// The session token of temporary credentials.
    pub session_token_ref: Option<SecretKeyRef>,
    /// The only regions to sign for. Default: all.
    #[schemars(length(min = 1, max = 64))]
    pub regions: Option<Vec<Word>>,
    /// The only services to sign for, by their signing names, such as s3. Default: all.
    #[schemars(length(min = 1, max = 64))]
    pub services: Option<Vec<Word>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Gcp {
    /// The service account's key file, in JSON.
    pub key_ref: SecretKeyRef,
    /// Default: cloud-platform.
    #[schemars(length(min = 1, max = 64))]
    pub scopes: Option<Vec<Word>>,
}

impl Source {
    /// Every Secret that it names. The admission policy `cloister-secret-readers` lists the same fields.
    pub fn secret_refs(&self) -> impl Iterator<Item = &SecretKeyRef> {
        let Self { secret_key_ref, identity: _, oauth2, codex, github_app, aws, gcp } = self;
        let oauth2 = oauth2.iter().flat_map(|oauth2| [&oauth2.client_secret_ref, &oauth2.refresh_token_ref]);
        let aws = aws.iter().flat_map(|aws| {
            [&aws.access_key_id_ref, &aws.secret_access_key_ref].into_iter().chain(&aws.session_token_ref)
        });
        (secret_key_ref.iter().chain(oauth2.flatten()).chain(aws))
            .chain(codex.iter().map(|codex| &codex.auth_ref))
            .chain(github_app.iter().map(|app| &app.private_key_ref))
            .chain(gcp.iter().map(|gcp| &gcp.key_ref))
    }
}
