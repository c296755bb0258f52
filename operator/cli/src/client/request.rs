//! The way from an operation to its method, target and body.

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use cloister_api::http::{Operation, path_fields};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value};
use url::form_urlencoded;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const MAX_TARGET: usize = 8192;

/// It has no `Debug`, because a body may hold a secret.
pub struct Request {
    pub method: &'static str,
    /// The path and the query.
    pub target: String,
    pub body: Option<Bytes>,
    /// Asks for a WebSocket.
    pub websocket_key: Option<String>,
}

impl Request {
    pub fn of<O: Operation>(operation: &O) -> Result<Self> {
        Self::new(O::METHOD, O::PATHS, O::has_body(), serde_json::to_value(operation)?)
    }

    fn new(method: &'static str, paths: &[&str], has_body: bool, fields: Value) -> Result<Self> {
        let mut fields: Map<String, Value> = serde_json::from_value(fields)?;
        fields.retain(|_, value| !value.is_null());
        let path = paths.iter().find(|path| path_fields(path).all(|name| fields.contains_key(name)));
        let path = path.context("name a project with --project, or an org with --org")?;
        let mut target = path.to_string();
        for name in path_fields(path) {
            let value = text(&fields.remove(name).unwrap_or_default());
            target = target.replace(&format!("{{{name}}}"), &segment(name, &value)?);
        }
        if !has_body && !fields.is_empty() {
            let pairs = fields.iter().map(|(name, value)| (name, text(value)));
            target +=
                &format!("?{}", form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish());
        }
        ensure!(target.len() <= MAX_TARGET, "the arguments make a URL of more than {MAX_TARGET} characters");
        Ok(Self {
            method,
            target,
            body: has_body.then(|| Value::Object(fields).to_string().into()),
            websocket_key: None,
        })
    }
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

/// Proxies resolve dot segments and escaped slashes, by which a name could lead to another route.
pub fn segment(name: &str, value: &str) -> Result<String> {
    let could_lead_elsewhere = value.split('/').any(|part| matches!(part, "." | ".."));
    ensure!(!value.trim_matches('/').is_empty() && !could_lead_elsewhere, "{name} cannot be {value:?}");
    Ok(utf8_percent_encode(value, ESCAPED).to_string())
}

#[cfg(test)]
mod tests {
    use cloister_api::http::{
        Where,
        onboarding::{AddMember, RemoveMember},
        secrets::{ListSecrets, SecretScope},
    };
    use percent_encoding::percent_decode_str;
    use proptest::prelude::*;

    use super::*;

    fn place(project: Option<&str>, org: Option<&str>) -> Where {
        Where { project_id: project.map(Into::into), org_id: org.map(Into::into) }
    }

    #[test]
    fn the_first_path_whose_fields_are_given_is_taken() {
        let target = |place, user: Option<&str>| {
            Request::of(&ListSecrets { scope: SecretScope { place, user_id: user.map(Into::into) } })
                .unwrap()
                .target
        };
        assert_eq!(target(place(Some("shop"), Some("acme")), None), "/projects/shop/secrets?org_id=acme");
        assert_eq!(target(place(None, Some("acme")), Some("me")), "/users/me/secrets?org_id=acme");
        assert_eq!(target(place(None, Some("acme")), None), "/orgs/acme/secrets");
        assert_eq!(target(place(None, None), None), "/system/secrets");
    }

    #[test]
    fn the_body_has_what_the_path_does_not() {
        let add = AddMember {
            place: place(None, Some("acme")),
            email: "a@b".into(),
            role: None,
            public_keys: vec![],
        };
        let Request { method, target, body, .. } = Request::of(&add).unwrap();
        assert_eq!((method, &*target), ("POST", "/orgs/acme/members"));
        assert_eq!(body.unwrap(), r#"{"email":"a@b","public_keys":[]}"#);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_name_stays_one_segment_of_its_route(user_id in "[./?#%{}\\\\ aé]{0,5}") {
            match Request::of(&RemoveMember { place: place(None, Some("acme")), user_id: user_id.clone() }) {
                Ok(request) => {
                    let url = url::Url::parse(&format!("https://example.com{}", request.target)).unwrap();
                    let decoded = url.path_segments().unwrap().map(|part| percent_decode_str(part).decode_utf8_lossy());
                    prop_assert_eq!(Vec::from_iter(decoded), ["orgs", "acme", "members", &user_id]);
                }
                Err(_) => prop_assert!(user_id.contains('.') || user_id.chars().all(|c| c == '/')),
            }
        }
    }
}
