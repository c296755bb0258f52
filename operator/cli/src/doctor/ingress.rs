//! Whether an Agent's routes are open to anonymous callers.

use serde_json::Value;

use super::{Concern, Outcome, Outcome::*};

const DOUBTFUL_ENTRIES: [(&str, Outcome, &str); 3] = [
    (
        "placeholder",
        Fail,
        "is a placeholder for real auth; replace it with oidc, httpBasic or another verifier",
    ),
    ("none", Fail, "lets anybody run this Agent with its credentials; remove it"),
    ("localDev", Warn, "is meant for development; remove it"),
];

const TAKES_API_TOKENS: &str = "also takes the API tokens of bots and services, which this Agent's authors could then use; \
    add requireGateToken: true, and have callers use: cloister auth token --agent NAME";

pub fn auth(ingress: &Value) -> Vec<Concern> {
    let entries = ingress["auth"].as_array().into_iter().flatten().enumerate();
    let concerns = entries.filter_map(|(position, entry)| {
        if entry["cloister"].is_object() && entry["cloister"]["requireGateToken"] != true {
            return Some((Warn, format!("ingress.auth[{position}].cloister {TAKES_API_TOKENS}")));
        }
        let (name, outcome, detail) = DOUBTFUL_ENTRIES.iter().find(|(name, ..)| entry[name].is_object())?;
        Some((*outcome, format!("ingress.auth[{position}].{name} {detail}")))
    });
    concerns.collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_real_verifiers_pass() {
        let entries =
            json!([{"oidc": {}, "none": null}, {"localDev": {}}, {"placeholder": {}}, {"none": {}}]);
        let outcomes =
            Vec::from_iter(auth(&json!({"auth": entries})).into_iter().map(|(outcome, _)| outcome));
        assert_eq!(outcomes, [Warn, Fail, Fail]);
        assert_eq!(auth(&Value::Null), []);
        let warnings = |entry| auth(&json!({"auth": [{"cloister": entry}]})).len();
        assert_eq!([json!({}), json!({"requireGateToken": true})].map(warnings), [1, 0]);
    }
}
