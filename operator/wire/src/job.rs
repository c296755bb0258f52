//! How a sandbox calls the operator's API: as any other Service, with a token that the broker adds.

use cloister_policy::{HTTPS_PORT, Rule, ServiceName, Target};

/// The operator's own port, behind port 443 of its Service.
pub const API_PORT: u16 = 9443;
pub const URL_VARIABLE: &str = "CLOISTER_URL";
/// In a sandbox, it holds the placeholder.
pub const JOB_TOKEN_VARIABLE: &str = "CLOISTER_TOKEN";

/// `system` is the operator's namespace.
pub fn api_rule(system: &str) -> Rule {
    let service = ServiceName { name: "cloister".into(), namespace: system.into() };
    Rule::new(Target::Service(service), vec![HTTPS_PORT])
}
