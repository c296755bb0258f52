//! Webhooks. A secret is named by the key of its SecretBinding.

use kube::{KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Verifier,
    text::{HeaderName, HeaderPrefix, JsonPointer, RoutePath, Slug, VariableName},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Check::new("[has(self.slack), has(self.github), has(self.twilio), has(self.telegram), has(self.hmac), has(self.delegated)].exists_one(x, x)")
        .message("write exactly one of slack, github, twilio, telegram, hmac and delegated"),
    validation = Check::new("!has(self.twilio) || has(self.allowFrom)")
        .message("anybody can text a number, so twilio needs allowFrom, such as ['twilio:+15551234567'] or ['*']"),
    validation = Check::new("!has(self.path) || !(self.path.lowerAscii() + '/').matches('^/(auth|eve/v1/(health|session))/')")
        .message("the gate keeps /auth, /eve/v1/health and /eve/v1/session for itself; choose another path")
)]
pub struct Channel {
    /// Default: /eve/v1/ and the kind, such as /eve/v1/slack.
    pub path: Option<RoutePath>,
    /// The sender's id, such as github:583231, must match one of these, where `*` stands for any text.
    /// Default: any. A bot starts a session only by a pattern with no `*`, or with `:bot:`.
    #[schemars(length(max = 256), inner(length(max = 512)))]
    pub allow_from: Option<Vec<String>>,
    /// Verifies Slack's requests with the app's signing secret.
    pub slack: Option<Signed>,
    /// Verifies GitHub's deliveries with the webhook's secret.
    pub github: Option<GithubChannel>,
    /// Verifies Twilio's requests with the account's auth token.
    pub twilio: Option<Signed>,
    /// Verifies Telegram's updates with the `secret_token` of setWebhook.
    pub telegram: Option<Signed>,
    /// Any sender that puts an HMAC of the body in a header.
    pub hmac: Option<HmacChannel>,
    /// A server of your own checks each delivery.
    pub delegated: Option<Verifier>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Signed {
    /// The key of a SecretBinding with `exposeTo: [Gate]`.
    pub secret: VariableName,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct GithubChannel {
    /// The key of a SecretBinding with `exposeTo: [Gate]`.
    pub secret: VariableName,
    /// The events to accept, such as issues. Others are acknowledged and dropped. Default: all.
    #[schemars(length(min = 1, max = 64))]
    pub events: Option<Vec<Slug>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct HmacChannel {
    /// The key of a SecretBinding with `exposeTo: [Gate]`.
    pub secret: VariableName,
    /// The one with the signature.
    pub header: HeaderName,
    /// What comes before the signature, such as `sha256=`.
    pub prefix: Option<HeaderPrefix>,
    /// Default: SHA256.
    pub algorithm: Option<Digest>,
    /// Default: Hex.
    pub encoding: Option<SignatureEncoding>,
    /// A header with the Unix time in seconds. The signature is then of TIME.BODY, and holds for 5 minutes.
    pub timestamp_header: Option<HeaderName>,
    /// Where a JSON body has the delivery's id, by which a replay is known, such as /id.
    pub id_pointer: Option<JsonPointer>,
    /// Where a JSON body names its sender, such as /actor/id.
    pub principal_pointer: Option<JsonPointer>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Digest {
    SHA1,
    #[default]
    SHA256,
    SHA512,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum SignatureEncoding {
    Hex,
    Base64,
}

impl Channel {
    /// Returns the key of its signing secret, if it has one.
    pub fn key(&self) -> Option<&str> {
        match self {
            Self { github: Some(github), .. } => Some(&github.secret),
            Self { hmac: Some(hmac), .. } => Some(&hmac.secret),
            _ => Some(&self.slack.as_ref().or(self.twilio.as_ref()).or(self.telegram.as_ref())?.secret),
        }
    }

    pub fn path(&self) -> String {
        let kinds = [
            ("slack", self.slack.is_some()),
            ("github", self.github.is_some()),
            ("twilio", self.twilio.is_some()),
            ("telegram", self.telegram.is_some()),
            ("hmac", self.hmac.is_some()),
        ];
        let kind = kinds.into_iter().find(|(_, is_set)| *is_set).map_or("delegated", |(kind, _)| kind);
        self.path.as_deref().map_or_else(|| format!("/eve/v1/{kind}"), Into::into)
    }
}
