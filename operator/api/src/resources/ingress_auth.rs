//! The entries of the authenticator chain. A secret is named by the key of its SecretBinding.

use std::collections::BTreeMap;

use cloister_policy::access::{BaseRole, Permission};
use kube::{KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::text::{
    Audience, DnsLabel, HttpsUrl, Issuer, Port, RoutePath, Slug, Username, VariableName, Word,
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Check::new("[has(self.httpBasic), has(self.jwtHmac), has(self.jwtEcdsa), has(self.oidc), has(self.vercelOidc), has(self.cloister), has(self.external), has(self.signIn), has(self.localDev), has(self.placeholder), has(self.none)].exists_one(x, x)")
    .message("write exactly one of httpBasic, jwtHmac, jwtEcdsa, oidc, vercelOidc, cloister, external, signIn, localDev: {}, placeholder: {} and none: {}"))]
pub struct AuthEntry {
    /// A shared user name and password.
    pub http_basic: Option<HttpBasic>,
    /// A bearer JWT signed with a shared secret.
    pub jwt_hmac: Option<JwtHmac>,
    /// A bearer JWT signed with one known key.
    pub jwt_ecdsa: Option<JwtEcdsa>,
    /// A bearer JWT from an issuer that publishes its keys.
    pub oidc: Option<Oidc>,
    /// A bearer JWT that Vercel gave a deployment.
    pub vercel_oidc: Option<VercelOidc>,
    /// A token from `cloister auth token --agent`. Only this entry makes the caller a Cloister user.
    pub cloister: Option<CloisterToken>,
    /// A server of your own decides.
    pub external: Option<Verifier>,
    /// Browsers sign in with an OpenID provider, and must be members of the org.
    pub sign_in: Option<SignIn>,
    /// A client on the gate's own loopback, as through `kubectl port-forward`.
    pub local_dev: Option<NoSettings>,
    /// Rejects everybody, and says that auth has yet to be set up.
    pub placeholder: Option<NoSettings>,
    /// Admits everybody.
    pub none: Option<NoSettings>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct NoSettings {}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct HttpBasic {
    pub username: Username,
    /// The key of a SecretBinding with `exposeTo: [Gate]`.
    pub secret: VariableName,
}

/// What a token must say. One that does not is left to the next entry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Matchers {
    /// Its `aud` must have one of these.
    #[schemars(length(min = 1, max = 16))]
    pub audiences: Vec<Audience>,
    /// Its whole `sub` must match one of these, where `*` stands for any text. Default: any.
    #[schemars(length(max = 64), inner(length(max = 512)))]
    pub subjects: Option<Vec<String>>,
    /// Each of these claims must be, or be a list that has, one of its values.
    #[schemars(extend("maxProperties" = 16))]
    pub claims: Option<BTreeMap<String, ClaimValues>>,
    /// Allowed on `exp` and `nbf`. Default: 30.
    #[schemars(range(min = 0, max = 300))]
    pub clock_skew_seconds: Option<i32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ClaimValues(#[schemars(length(max = 64), inner(length(max = 512)))] pub Vec<String>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct JwtHmac {
    /// Default: HS256.
    pub algorithm: Option<HmacAlgorithm>,
    /// The key of a SecretBinding with `exposeTo: [Gate]`, whose value has 32 bytes or more.
    pub secret: VariableName,
    pub issuer: Word,
    #[serde(flatten)]
    pub matchers: Matchers,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum HmacAlgorithm {
    #[default]
    HS256,
    HS384,
    HS512,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct JwtEcdsa {
    /// Default: ES256.
    pub algorithm: Option<EcdsaAlgorithm>,
    /// The public key in PEM, from BEGIN PUBLIC KEY.
    #[schemars(length(max = 1024))]
    pub public_key: String,
    pub issuer: Word,
    #[serde(flatten)]
    pub matchers: Matchers,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum EcdsaAlgorithm {
    #[default]
    ES256,
    ES384,
    ES512,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Oidc {
    /// The issuer, exactly as in its tokens' `iss`.
    pub issuer: Issuer,
    /// Default: ISSUER/.well-known/openid-configuration.
    pub discovery_url: Option<HttpsUrl>,
    #[serde(flatten)]
    pub matchers: Matchers,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Check::new("has(self.projectId) || has(self.subjects)").message("say whose tokens count: write projectId, subjects or both"))]
pub struct VercelOidc {
    /// Your own project, such as prj_123. Only its tokens can stand for a user, by `external_sub`.
    pub project_id: Option<Slug>,
    /// The environment of your own project. Default: production.
    pub environment: Option<Slug>,
    /// Other projects whose deployments may call.
    #[schemars(length(min = 1, max = 64))]
    pub subjects: Option<Vec<VercelSubject>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct VercelSubject {
    pub team_slug: Slug,
    pub project_name: Slug,
    /// production (the default), preview, development, or `*` for any.
    #[schemars(extend("enum" = ["production", "preview", "development", "*"]))]
    pub environment: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CloisterToken {
    /// What its holder must be allowed in this project, such as threads:write.
    pub permission: Permission,
    /// Refuses the API tokens of bots, jobs and service principals too. A person's login is always refused.
    pub require_gate_token: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Verifier {
    /// A Service in this namespace that speaks plain HTTP.
    pub service: DnsLabel,
    /// Default: 80.
    pub port: Option<Port>,
    /// Default: /.
    pub path: Option<RoutePath>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SignIn {
    pub issuer: HttpsUrl,
    /// The id of a client whose redirect URI is URL/auth/callback.
    pub client_id: Word,
    /// The key of a SecretBinding with `exposeTo: [SignIn]`, whose `inject` names the issuer's token endpoint.
    /// Absent for a public client.
    pub client_secret: Option<VariableName>,
    /// Default: openid, email and profile.
    #[schemars(length(min = 1, max = 16))]
    pub scopes: Option<Vec<Word>>,
    /// The lowest role in the org that is let in. Default: member.
    pub role: Option<BaseRole>,
}

impl AuthEntry {
    /// Returns the key of the secret that it needs, if any.
    pub fn key(&self) -> Option<&str> {
        match self {
            Self { http_basic: Some(basic), .. } => Some(&basic.secret),
            Self { jwt_hmac: Some(jwt), .. } => Some(&jwt.secret),
            _ => self.sign_in.as_ref()?.client_secret.as_deref(),
        }
    }
}
