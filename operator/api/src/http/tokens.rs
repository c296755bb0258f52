//! Tokens for bots and services, and the keys that sign every token.

use cloister_policy::access::{BaseRole, Permission};

use super::{Done, List, Where, login::Issued, operations, records};

operations! {
    /// Mint a user token with no login, making the user a member if they are none.
    POST("/auth/mint") Mint {
        pub email: String,
        #[serde(flatten)]
        pub place: Where,
        /// Default: the role that they have, or `member`.
        pub role: Option<BaseRole>,
        /// 1 to 90.
        pub ttl_days: Option<u32>,
    } -> Issued;

    /// Exchange the caller's token for one that only this Agent's gate takes, for up to 10 minutes.
    POST("/projects/{project_id}/agents/{agent}/token") MintGateToken {
        pub project_id: String,
        pub agent: String,
    } -> Issued;

    /// Create a service principal.
    POST("/orgs/{org_id}/service-principals") CreateServicePrincipal {
        pub org_id: String,
        /// A name of lower-case letters, digits and dashes.
        pub name: String,
        pub description: Option<String>,
        /// The scopes of tokens that are minted with none of their own.
        #[serde(default)]
        pub scopes: Vec<Permission>,
    } -> ServicePrincipal;

    /// List an org's service principals.
    GET("/orgs/{org_id}/service-principals") ListServicePrincipals {
        pub org_id: String,
    } -> List<ServicePrincipal>;

    /// Delete a service principal, which revokes all its tokens.
    DELETE("/orgs/{org_id}/service-principals/{sp_id}") DeleteServicePrincipal {
        pub org_id: String,
        /// Its id or its name.
        pub sp_id: String,
    } -> Done;

    /// Mint a token for a service principal. It has its scopes, and what is bound to the principal.
    POST("/orgs/{org_id}/service-principals/{sp_id}/tokens") MintServiceToken {
        pub org_id: String,
        /// Its id or its name.
        pub sp_id: String,
        /// Default: the principal's.
        pub scopes: Option<Vec<Permission>>,
        /// 1 to 90.
        pub ttl_days: Option<u32>,
    } -> Issued;

    /// Revoke one token of a service principal.
    DELETE("/orgs/{org_id}/service-principals/{sp_id}/tokens/{token_id}") RevokeServiceToken {
        pub org_id: String,
        /// Its id or its name.
        pub sp_id: String,
        pub token_id: String,
    } -> Done;

    /// List the signing keys.
    GET("/auth/keys") ListKeys {} -> List<SigningKey>;

    /// Rotate the signing keys. In an emergency, every token that exists stops working.
    POST("/auth/keys/rotate") RotateKeys {
        #[serde(default)]
        pub emergency: bool,
    } -> Done;
}

records! {
    pub struct ServicePrincipal {
        /// `sp_ORG_NAME`, by which groups and bindings name it.
        pub id: String,
        pub org_id: String,
        pub name: String,
        pub description: Option<String>,
        pub scopes: Vec<Permission>,
        /// The tokens that have neither expired nor been revoked.
        pub tokens: Vec<ServiceToken>,
    }

    pub struct ServiceToken {
        pub id: String,
        pub scopes: Vec<Permission>,
        /// The expiry time, in seconds since 1970.
        pub expires_at: i64,
    }

    pub struct SigningKey {
        pub kid: String,
        /// `active`, `next` or `retired`.
        pub state: String,
        /// A time in RFC 3339: since when the active key signs, from when the next one may, or until when a
        /// retired one verifies.
        pub time: String,
    }
}
