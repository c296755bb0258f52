//! The messages between a gate and the operator.
//!
//! ```text
//! gate <─ Configuration ──────── operator   (a stream, one JSON document a line)
//!      ── Rpc ─────────────────>            (answered with JSON, or with a status and a Refusal)
//! ```

use std::{collections::BTreeMap, net::SocketAddr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Secret;

pub const STREAM_ROUTE: &str = "/gate/v1/stream";
pub const RPC_ROUTE: &str = "/gate/v1/question";
/// The audience of the service account token that a gate presents.
pub const TOKEN_AUDIENCE: &str = "cloister.dev/gate";
pub const PORT: u16 = 8080;
pub const IMAGE_GATE: &str = "/cloister-gate";
pub const HEALTH_PATH: &str = "/eve/v1/health";
pub const CALLBACK_PATH: &str = "/auth/callback";
/// The largest size of a caller as JSON, which must fit in a header twice: as it is, and in a token.
pub const MAX_CALLER: usize = 4 << 10;
pub const MAX_MESSAGE: usize = 64 << 10;
pub const MAX_PRINCIPAL_ID: usize = 512;

/// All that a gate knows. Each one replaces the last, and the default refuses everybody.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Configuration {
    pub org: String,
    pub namespace: String,
    pub agent: String,
    /// The issuer of Cloister's own tokens.
    pub issuer: String,
    /// The Agent's generation.
    pub generation: i64,
    /// Where the public reaches the gate, with no path.
    pub url: String,
    pub ip_allow_list: Option<Vec<IpNet>>,
    pub trusted_proxies: Vec<IpNet>,
    pub auth: Vec<Entry>,
    pub channels: Vec<Channel>,
    /// Anybody whom the authenticator chain admits may use any session.
    pub shares_sessions: bool,
    pub backend: Backend,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Backend {
    #[default]
    Unavailable,
    Runtime(SocketAddr),
    /// The operator runs each session in a Sandbox.
    Sandboxes,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Entry {
    HttpBasic {
        username: String,
        password: Secret,
    },
    JwtHmac {
        algorithm: String,
        secret: Secret,
        expected: Expectations,
    },
    JwtEcdsa {
        algorithm: String,
        public_key: String,
        expected: Expectations,
    },
    Oidc {
        expected: Expectations,
    },
    VercelOidc {
        project_id: Option<String>,
        environment: String,
        subjects: Vec<String>,
    },
    Cloister {
        issuer: String,
        permission: String,
    },
    External(Verifier),
    SignIn {
        issuer: String,
        client_id: String,
        scopes: Vec<String>,
        cookie_seed: Secret,
    },
    LocalDev,
    Placeholder,
    None,
    /// It lacks a secret or a Service, or is newer than the gate. To skip it might reach a laxer entry.
    #[serde(other)]
    Unavailable,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Expectations {
    pub issuer: String,
    pub audiences: Vec<String>,
    pub subjects: Option<Vec<String>>,
    pub claims: BTreeMap<String, Vec<String>>,
    pub clock_skew_seconds: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verifier {
    pub address: SocketAddr,
    pub host: String,
    pub path: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Channel {
    pub path: String,
    pub allow_from: Option<Vec<String>>,
    pub check: Check,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "camelCase")]
pub enum Check {
    Slack {
        secret: Secret,
    },
    Github {
        secret: Secret,
        events: Option<Vec<String>>,
    },
    Twilio {
        secret: Secret,
    },
    Telegram {
        secret: Secret,
    },
    Hmac(HmacCheck),
    Delegated(Verifier),
    #[serde(other)]
    Unavailable,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct HmacCheck {
    pub secret: Secret,
    pub header: String,
    pub prefix: String,
    pub algorithm: String,
    pub is_base64: bool,
    pub timestamp_header: Option<String>,
    pub id_pointer: Option<String>,
    pub principal_pointer: Option<String>,
}

/// A caller whom a gate has admitted. Two callers are the same if `authenticator`, `principal_id` and
/// `in_person` are.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Caller {
    pub authenticator: String,
    pub principal_id: String,
    pub principal_type: String,
    /// Whether this is a Cloister user whose login the org trusts. A project's admin can list a key under anybody's name.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub in_person: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    pub attributes: BTreeMap<String, String>,
}

impl Caller {
    /// The one authenticator whose names are Cloister's own. The operator takes it from no gate's word.
    pub const CLOISTER: &str = "cloister";

    pub fn new(authenticator: &str, principal_type: &str, principal_id: impl Into<String>) -> Self {
        Self {
            authenticator: authenticator.into(),
            principal_type: principal_type.into(),
            principal_id: principal_id.into(),
            ..Default::default()
        }
    }

    /// Whether the caller is a person. An external verifier may report any other type, so types are text.
    pub fn is_user(&self) -> bool {
        self.principal_type == "user"
    }

    pub fn is(&self, other: &Self) -> bool {
        (&self.authenticator, &self.principal_id, self.in_person)
            == (&other.authenticator, &other.principal_id, other.in_person)
    }
}

/// How a gate names a caller to the operator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Evidence {
    Verified(Caller),
    /// One of Cloister's tokens, which the operator verifies for itself.
    Token(Secret),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "ask", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Rpc {
    /// The `IssuerMetadata` of an issuer that the Agent names.
    Issuer { issuer: String },
    /// The `Caller` whose token this is, if they have the permission.
    #[serde(rename = "holder")]
    Introspect { token: Secret, permission: String },
    /// Whether a call that was opened with this token may go on.
    MayContinue { token: Secret },
    /// A `CallerToken`.
    CallerToken { caller: Evidence },
    /// The `Account` that a browser's authorization code stands for.
    Redeem { code: Secret, verifier: Secret, nonce: String },
    /// The role in the Agent's org, as text.
    Role { email: String },
    /// Records a delivery under each of its names, unless one is known: how it was `Recorded`. With a lease it is only
    /// pending, and asking again renews that. It is refused with a 503 while it is pending for another.
    Deliver {
        names: Vec<String>,
        lease: Option<Lease>,
        event: Option<String>,
        /// It will not be made, and is recorded only so that it cannot come again as another event. An operator of
        /// the first release records it as done, which has that effect too.
        #[serde(default)]
        unwanted: bool,
    },
    /// Records it as done.
    Delivered { names: Vec<String> },
    /// Takes it back, so that the platform can try again. With `event`, it can come again only as that.
    Undeliver { names: Vec<String>, lease: Option<Lease>, event: Option<String> },
    /// The `Caller` who started a runtime's session, or null. With `claimant`, that is them if it was nobody.
    Initiator { session: String, claimant: Option<Caller> },
    /// Starts a session in a Sandbox: its id.
    Start { caller: Evidence, message: Secret },
    /// Starts its next turn.
    Resume { session: String, caller: Evidence, message: Secret },
    /// Its events from an index on, one JSON document a line.
    Events { session: String, caller: Evidence, start: usize },
}

/// The answer to [`Rpc::Deliver`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Recorded {
    /// It is pending under the lease.
    Leased,
    /// Whether it is new. If so, it is on record as done: an operator of the first release takes no lease.
    #[serde(untagged)]
    IsNew(bool),
}

/// One try's hold on a delivery.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lease {
    pub id: String,
    pub seconds: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IssuerMetadata<Keys> {
    pub keys: Keys,
    pub authorization_endpoint: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CallerToken {
    pub token: Secret,
    pub seconds_left: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Account {
    pub subject: String,
    pub email: String,
    pub name: Option<String>,
}

/// Why a request is not served, in words for whoever sent it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refusal {
    pub status: u16,
    pub code: String,
    pub error: String,
}

impl Refusal {
    pub const NEEDS_GATE_TOKEN: &str = "gate_token_required";

    pub fn new(status: u16, code: &str, error: impl Into<String>) -> Self {
        Self { status, code: code.into(), error: error.into() }
    }

    pub fn bad_request(error: impl Into<String>) -> Self {
        Self::new(400, "bad_request", error)
    }

    pub fn unauthorized(error: impl Into<String>) -> Self {
        Self::new(401, "unauthorized", error)
    }

    pub fn forbidden(error: impl Into<String>) -> Self {
        Self::new(403, "forbidden", error)
    }

    pub fn unavailable(error: impl Into<String>) -> Self {
        Self::new(503, "unavailable", error)
    }

    pub fn needs_gate_token(namespace: &str, agent: &str) -> Self {
        let error = format!(
            "This token is for Cloister's API, and the agent's authors could use it there. Send one for this agent \
             alone, from: cloister auth token --agent {agent} --project {namespace}"
        );
        Self::new(401, Self::NEEDS_GATE_TOKEN, error)
    }

    pub fn stale_gate_token(namespace: &str, agent: &str) -> Self {
        let error = format!(
            "Since this token was issued the agent has been replaced, lost its runtime or gained permissions. A \
             session runs with your secrets and rights. If you trust it with them, get a new token: \
             cloister auth token --agent {agent} --project {namespace}"
        );
        Self::new(401, Self::NEEDS_GATE_TOKEN, error)
    }

    /// The answer is the same for a session that is somebody else's, so that ids cannot be probed.
    pub fn no_session() -> Self {
        Self::new(404, "not_found", "You have no session with this id. Start one with POST /eve/v1/session.")
    }
}

/// Returns the audience of the tokens that callers get for one Agent's gate.
pub fn audience_of(namespace: &str, agent: &str) -> String {
    format!("gate:{namespace}:{agent}")
}

/// The issuer whose keys sign the tokens of every Vercel team.
pub const VERCEL_ISSUER: &str = "https://oidc.vercel.com";
