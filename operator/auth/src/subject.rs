//! The tokens that Cloister's own API takes. They say who somebody is; policy says what they may do.

use jiff::{SignedDuration, Timestamp};
use jsonwebtoken::Algorithm;
use serde::{Deserialize, Serialize};

use crate::{
    Claims, Error, KeyRing, Rejected, Token,
    jwt::{self, Expected},
};

/// The audience of these tokens, and of a Kubernetes token that the API is to accept.
pub const API_AUDIENCE: &str = "cloister";
/// The minter of the token that the installation's bootstrap token gives.
pub const BOOTSTRAP: &str = "bootstrap";
/// Replicas' clocks may differ by this much. It does not lengthen a token's life.
const EARLINESS: i64 = 30;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum TokenSubject {
    User {
        email: String,
        proof: LoginMethod,
    },
    /// `permissions` is for other services to read. The API goes by the Agent as it is now.
    Job {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        user_id: Option<String>,
        org_id: String,
        project_id: String,
        /// The Sandbox's UID.
        job_id: String,
        sandbox: String,
        agent_slug: String,
        permissions: Vec<String>,
    },
    ServicePrincipal {
        principal_id: String,
        org_id: String,
        scopes: Vec<String>,
    },
}

/// How a user came by a token, which decides how far it reaches.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "snake_case")]
pub enum LoginMethod {
    /// It holds wherever, and for as long as, a policy lists this key for the user.
    Key { fingerprint: String },
    Kubernetes {
        username: String,
        uid: Option<String>,
        groups: Vec<String>,
        extra: Vec<(String, Vec<String>)>,
    },

    /// It holds in and under `namespace`, and never for more than `by` held there at the time.
    Minted {
        by: String,
        namespace: String,
        ceiling: Vec<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        sponsor: Option<Sponsor>,
        /// A cluster admin has made a system admin who has no key. Only such a token can mint others.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        bootstrap: bool,
    },
}

impl LoginMethod {
    /// The first admin's token may be their only login. Release 0.1.0 marked it by its minter's name alone.
    pub fn is_bootstrap(&self) -> bool {
        matches!(self, Self::Minted { bootstrap: true, .. })
            || matches!(self, Self::Minted { by, sponsor: None, .. } if by == BOOTSTRAP)
    }

    /// Whether the token is a person's login, and not one that was made for a script.
    pub fn is_login(&self) -> bool {
        !matches!(self, Self::Minted { .. }) || self.is_bootstrap()
    }
}

/// The person who answers for a token or an invite, which ends when they leave.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sponsor {
    pub user: String,
    /// Policies gave them all the rights that they used, so those can be looked up again.
    pub by_policy: bool,
    /// The time at which it was made, in milliseconds since 1970.
    pub since: i64,
}

impl TokenSubject {
    pub fn subject(&self) -> String {
        match self {
            Self::User { email, .. } => email.clone(),
            Self::Job { project_id, sandbox, .. } => format!("job:{project_id}:{sandbox}"),
            Self::ServicePrincipal { principal_id, .. } => format!("sp:{principal_id}"),
        }
    }

    pub fn mint(
        &self,
        ring: &KeyRing,
        issuer: &str,
        now: Timestamp,
        lifetime: SignedDuration,
    ) -> Result<Token, Error> {
        ring.mint([issuer, API_AUDIENCE, &self.subject()], self, now, lifetime)
    }

    pub fn verify(
        token: &str,
        ring: &KeyRing,
        issuer: &str,
        now: Timestamp,
    ) -> Result<Claims<Self>, Rejected> {
        serde_json::from_value(verify_own(token, ring, [issuer, API_AUDIENCE], now)?)
            .map_err(|_| Rejected("this type of token is not for the API"))
    }
}

/// Returns the claims of a token that the ring has signed for this audience.
pub(crate) fn verify_own(
    token: &str,
    ring: &KeyRing,
    [issuer, audience]: [&str; 2],
    now: Timestamp,
) -> Result<serde_json::Value, Rejected> {
    let expected = Expected {
        algorithms: &[Algorithm::RS256],
        issuer: Some(issuer),
        audience: Some(audience),
        early: EARLINESS,
        late: 0,
    };
    let keys = ring.public_keys(now);
    Ok(jwt::verify(token, &jwt::key_for(token, &keys)?, &expected, now)?.into())
}
