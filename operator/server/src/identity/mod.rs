//! Who a caller is, and the state that says so. The public API and the gates both ask here.
//!
//! ```text
//! authenticators ─> Caller ─> Authenticated: what the caller may do
//!       └─> invites ─> members ─> managed: the AccessPolicies that the API writes ─> names: who may add a key
//!       └─> service_principals, proofs: records
//!       └─> sponsors ─> departures: what ends with a person
//! offboarding ─> all of these, and belongings
//! ```

pub mod authenticators;
pub mod belongings;
mod caller;
mod context;
pub mod departures;
mod introspection;
pub mod invites;
mod key;
pub mod managed;
pub mod members;
pub mod minted_tokens;
pub mod names;
pub mod offboarding;
pub mod proofs;
mod rbac;
pub mod request_shares;
pub mod service_principals;
pub mod sponsors;
pub mod tokens;
mod unconfirmed;

pub use caller::{Caller, RateKey};
pub(crate) use context::audit;
pub use context::{Authenticated, RequestContext, SYSTEM_ADMIN, namespace_name};
pub use introspection::{Admitted, Introspector, terms_of};
pub use key::Key;

/// A record as a release stored it must be read, and written back with nothing lost.
#[cfg(test)]
pub fn assert_opens_whole<R: cloister_cluster::records::Record>(kind: &str, stored: serde_json::Value) {
    use cloister_cluster::records::Format;
    use k8s_openapi::api::core::v1::ConfigMap;

    let data = serde_json::json!({"version": "1", "record.json": stored.to_string()});
    let object = serde_json::json!({"metadata": {"labels": {"cloister.dev/record": kind}}, "data": data});
    let record = <R as Format<ConfigMap>>::decode(&serde_json::from_value(object).unwrap()).unwrap();
    assert_eq!(serde_json::to_value(record).unwrap(), stored);
}
