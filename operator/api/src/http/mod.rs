//! The HTTP API. Each operation is one struct, from which the server, the CLI and the OpenAPI document follow.
//!
//! A field that a path names goes into the path. The others are the query of a GET or DELETE, and otherwise
//! the JSON body. Where an operation has several paths, a client takes the first whose fields it has.

pub mod access;
mod access_file;
pub mod connections;
pub mod login;
pub mod onboarding;
pub mod sandboxes;
pub mod secrets;
pub mod tokens;

pub use access_file::{AccessFile, ScopeJson};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// This header replaces `Authorization`, which the API server's proxy keeps for itself.
pub const PROXIED_AUTHORIZATION: &str = "x-cloister-authorization";
pub const CORRELATION_ID: &str = "x-correlation-id";
/// The signer name of the CertificateSigningRequest with which a kubeconfig logs in. Nothing ever signs it.
pub const LOGIN_SIGNER: &str = "cloister.dev/login";

/// Each `serde(alias)` of an operation, and the field that it stands for. Schemas leave them out.
pub const ALIASES: [(&str, &str); 4] = [
    ("scope", "scope_json"),
    ("resource_id", "resource"),
    ("external_id", "public_key"),
    ("desired_org_name", "org"),
];

pub trait Operation: Serialize + DeserializeOwned + JsonSchema + Send + 'static {
    const METHOD: &'static str;
    const PATHS: &'static [&'static str];
    type Output: Serialize + DeserializeOwned + JsonSchema + 'static;

    fn has_body() -> bool {
        !matches!(Self::METHOD, "GET" | "DELETE")
    }
}

/// The names in braces in one of an operation's paths.
pub fn path_fields(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'))
}

/// Declares operations. `place "/x"` stands for `/projects/{project_id}/x` and `/orgs/{org_id}/x`.
macro_rules! operations {
    ($($(#[$about:meta])* $method:ident $($place:ident)? ($($path:literal),+) $name:ident $fields:tt -> $output:ty;)*) => {$(
        $(#[$about])*
        #[derive(Debug, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        pub struct $name $fields

        impl $crate::http::Operation for $name {
            const METHOD: &'static str = stringify!($method);
            const PATHS: &'static [&'static str] = $crate::http::operations!(@paths $($place)? $($path),+);
            type Output = $output;
        }
    )*};
    (@paths place $path:literal) => { &[concat!("/projects/{project_id}", $path), concat!("/orgs/{org_id}", $path)] };
    (@paths scope $path:literal) => {
        &[
            concat!("/projects/{project_id}", $path),
            concat!("/users/{user_id}", $path),
            concat!("/orgs/{org_id}", $path),
            concat!("/system", $path),
        ]
    };
    (@paths $($path:literal),+) => { &[$($path),+] };
}
use operations;

/// Declares what operations answer with, and the parts that they share.
macro_rules! records {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        $item
    )*};
}
use records;

records! {
    /// The body of every answer whose status is 400 or more.
    pub struct Failure {
        /// This is always false.
        pub ok: bool,
        /// The class of the failure, such as `unauthorized`, `forbidden` or `not_found`.
        pub code: String,
        /// The cause and the remedy, for people.
        pub error: String,
    }

    pub struct Done {
        /// This is always true.
        pub ok: bool,
        /// What is left for somebody to do.
        pub warnings: Vec<String>,
    }

    /// A project or an org, by the name of its namespace. With both, the project must be in the org.
    #[derive(Default)]
    pub struct Where {
        #[serde(skip_serializing_if = "Option::is_none")]
        pub project_id: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub org_id: Option<String>,
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "ListOf{T}")]
pub struct List<T> {
    pub data: Vec<T>,
}

impl<T> FromIterator<T> for List<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self { data: items.into_iter().collect() }
    }
}

impl Done {
    pub fn with(warnings: Vec<String>) -> Self {
        Self { ok: true, warnings }
    }
}

impl Default for Done {
    fn default() -> Self {
        Self::with(Vec::new())
    }
}
