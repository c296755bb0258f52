//! Logging in, and asking who one is.

use cloister_policy::access::{BaseRole, Permission};
use serde_json::{Map, Value};

use super::{List, Where, operations, records};
use cloister_wire::Secret;

operations! {
    /// Start a login. The answer is the same whether or not anybody is registered under the name.
    POST("/auth/challenge") Challenge {
        /// `github_ssh` (the default, or `ssh`), `nostr` or `kubernetes`.
        pub provider: Option<String>,
        /// The user's email, needed only if the key is listed for several users.
        pub email: Option<String>,
        /// A Nostr public key, in hex or as an npub.
        pub pubkey: Option<String>,
    } -> Nonce;

    /// Finish a login. A challenge works once.
    POST("/auth/verify") Verify {
        pub challenge_id: String,
        /// SSH: the output of `ssh-keygen -Y sign -n cloister-auth`. Nostr: a kind 22242 event with a
        /// `challenge` tag, as JSON text. Kubernetes: nothing.
        #[serde(default)]
        pub signature: String,
        /// An invitation's code, for a key that is not registered yet.
        #[schemars(with = "Option<String>")]
        pub invite_code: Option<Secret>,
        /// 1 to 90. A login by kubeconfig always lasts 15 minutes, and takes none.
        pub ttl_days: Option<u32>,
    } -> Issued;

    /// Say who the caller is, and what they may do in a project or an org.
    GET("/auth/me") WhoAmI {
        #[serde(flatten)]
        pub place: Where,
    } -> Me;

    /// List every permission.
    GET("/auth/permissions") ListPermissions {} -> List<CatalogueEntry>;

    /// Give the claims of the caller's own bearer token, unless it has expired or been revoked.
    GET("/auth/token/verify") VerifyOwnToken {} -> Map<String, Value>;

    /// Give the claims of a token, unless it has expired or been revoked.
    POST("/auth/token/verify") VerifyToken {
        /// Default: the caller's own.
        #[schemars(with = "Option<String>")]
        pub token: Option<Secret>,
    } -> Map<String, Value>;

    /// Give the public keys that verify Cloister's tokens.
    GET("/auth/jwks", "/.well-known/jwks.json") GetKeySet {} -> Value;

    /// Give the OpenID Connect discovery document.
    GET("/.well-known/openid-configuration") GetDiscovery {} -> Value;

    /// Give the CA that signs the API's own certificate.
    GET("/auth/ca") GetAuthority {} -> Authority;

    /// Give this document.
    GET("/openapi.json") GetOpenApi {} -> Value;
}

records! {
    pub struct Nonce {
        pub challenge_id: String,
        /// What is to be signed. For Kubernetes it is the name of the CertificateSigningRequest to create.
        pub nonce: String,
        /// The expiry time, in RFC 3339.
        pub expires_at: String,
    }

    pub struct Issued {
        #[schemars(with = "String")]
        pub access_token: Secret,
        /// `Bearer`
        pub token_type: String,
        pub token_id: String,
        pub user_id: String,
        /// The expiry time, in seconds since 1970.
        pub expires_at: i64,
    }

    /// The kind of an authenticated caller.
    #[derive(Copy, Eq)]
    #[serde(rename_all = "snake_case")]
    pub enum CallerKind {
        User,
        Job,
        ServicePrincipal,
    }

    pub struct Me {
        /// The user's id, which is absent for a job that runs for no user.
        pub user_id: Option<String>,
        pub email: Option<String>,
        #[serde(rename = "type")]
        pub kind: CallerKind,
        /// How the caller proved it.
        pub provider: String,
        /// The token's expiry time, in seconds since 1970.
        pub expires_at: Option<i64>,
        /// Whether they have `system:admin`.
        pub is_admin: bool,
        pub memberships: Vec<Membership>,
        /// The custom roles that are bound to them, or to a group of theirs.
        #[serde(default)]
        pub custom_roles: Vec<HeldRole>,
        /// Where `permissions` hold: the place asked about, or else the caller's own if they have just one.
        #[serde(flatten)]
        pub place: Where,
        pub permissions: Vec<Permission>,
    }

    pub struct Membership {
        #[serde(flatten)]
        pub place: Where,
        pub role: BaseRole,
    }

    pub struct HeldRole {
        #[serde(flatten)]
        pub place: Where,
        pub role: String,
    }

    pub struct CatalogueEntry {
        pub permission: Permission,
        /// The base roles that have it.
        pub roles: Vec<BaseRole>,
    }

    pub struct Authority {
        /// The certificate, in PEM.
        pub certificate: String,
    }
}
