//! The way from the claims of a token whose signature holds to a caller.

use std::time::Duration;

use cloister_auth::Rejected;
use cloister_policy::matches_text;
use cloister_wire::gate::{Caller, Expectations};
use serde_json::{Map, Value};

pub type Claims = Map<String, Value>;

pub const OTHER_ISSUER: Rejected = Rejected("the token is from another issuer");
const OTHER_SUBJECT: Rejected = Rejected("the token's sub matches none of subjects");
const REGISTERED: [&str; 7] = ["iss", "sub", "aud", "exp", "nbf", "iat", "jti"];

fn text<'a>(claims: &'a Claims, name: &str) -> Option<&'a str> {
    claims.get(name)?.as_str().filter(|text| !text.is_empty())
}

/// Only text and lists of text count.
fn has_one_of(claims: &Claims, name: &str, wanted: &[String]) -> bool {
    let values = match claims.get(name) {
        Some(Value::Array(values)) => values,
        Some(value) => std::slice::from_ref(value),
        None => &[],
    };
    values.iter().filter_map(Value::as_str).any(|value| wanted.iter().any(|wanted| wanted == value))
}

pub fn time_left(claims: &Claims, skew: i64, now: i64) -> Result<Duration, Rejected> {
    let time = |name| claims.get(name).map(|value| value.as_f64().map(|seconds| seconds as i64));
    match (time("exp").flatten(), time("nbf").unwrap_or(Some(now))) {
        (Some(expiry), _) if expiry <= now - skew => Err(Rejected("the token has expired")),
        (Some(_), Some(start)) if start > now + skew => Err(Rejected("the token is not valid yet")),
        // Part of this second has passed.
        (Some(expiry), Some(_)) => Ok(Duration::from_secs(expiry.abs_diff(now - skew) - 1)),
        _ => Err(Rejected("the token has no exp, or a time that is not a number")),
    }
}

pub fn check_audience(claims: &Claims, audiences: &[String]) -> Result<(), Rejected> {
    has_one_of(claims, "aud", audiences).then_some(()).ok_or(Rejected("the token is for another audience"))
}

fn caller(claims: &Claims, authenticator: &str, principal_type: &str, subject: &str) -> Caller {
    let issuer = text(claims, "iss").unwrap_or_default();
    let own = claims.iter().filter(|(name, _)| !REGISTERED.contains(&name.as_str()));
    Caller {
        issuer: Some(issuer.into()),
        attributes: own.filter_map(|(name, value)| Some((name.clone(), value.as_str()?.into()))).collect(),
        ..Caller::new(authenticator, principal_type, format!("{issuer}:{subject}"))
    }
}

pub fn matching(claims: &Claims, expected: &Expectations, authenticator: &str) -> Result<Caller, Rejected> {
    if text(claims, "iss") != Some(&expected.issuer) {
        return Err(OTHER_ISSUER);
    }
    check_audience(claims, &expected.audiences)?;
    let subject = text(claims, "sub").ok_or(Rejected("the token has no sub"))?;
    if expected.subjects.as_ref().is_some_and(|all| !all.iter().any(|pattern| matches_text(pattern, subject)))
    {
        return Err(OTHER_SUBJECT);
    }
    if !expected.claims.iter().all(|(name, wanted)| has_one_of(claims, name, wanted)) {
        return Err(Rejected("the token lacks one of claims"));
    }
    Ok(caller(claims, authenticator, "service", subject))
}

pub struct Vercel {
    pub project_id: Option<String>,
    pub environment: String,
    pub subjects: Vec<String>,
}

impl Vercel {
    pub fn caller(&self, claims: &Claims) -> Result<Caller, Rejected> {
        let subject = text(claims, "sub").unwrap_or_default();
        let team =
            subject.strip_prefix("owner:").and_then(|rest| rest.split(':').next()).ok_or(OTHER_SUBJECT)?;
        // A token that was exchanged for another service's audience is that service's to use.
        check_audience(claims, &[format!("https://vercel.com/{team}")])?;
        let is_own = self.project_id.is_some()
            && text(claims, "project_id") == self.project_id.as_deref()
            && text(claims, "environment") == Some(&self.environment);
        let is_listed = || self.subjects.iter().any(|pattern| matches_text(pattern, subject));
        match text(claims, "external_sub") {
            Some(user) if is_own => Ok(caller(claims, "vercel-oidc", "user", &format!("user:{user}"))),
            Some(_) => Err(Rejected("the token stands for a user of another project or environment")),
            None if is_own || is_listed() => Ok(caller(claims, "vercel-oidc", "service", subject)),
            None => Err(Rejected("the token is of another project or environment")),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn admits(subjects: Option<&[&str]>, wanted: Value, extra: Value) -> bool {
        let mut claims = json!({"iss": "i", "aud": ["x", "a"], "sub": "repo:acme/shop:main"});
        claims.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
        let expected = Expectations {
            issuer: "i".into(),
            audiences: vec!["a".into()],
            subjects: subjects.map(|all| all.iter().map(|pattern| pattern.to_string()).collect()),
            claims: serde_json::from_value(wanted).unwrap(),
            clock_skew_seconds: 0,
        };
        matching(claims.as_object().unwrap(), &expected, "oidc").is_ok()
    }

    #[test]
    fn subjects_match_whole_and_by_case_and_an_empty_list_matches_nobody() {
        let by = |subjects: &[&str]| admits(Some(subjects), json!({}), json!({}));
        assert!(by(&["other", "repo:*:main"]) && by(&["repo:*"]));
        assert!(!by(&["repo:acme"]) && !by(&["REPO:*"]) && !by(&["repo:acme/sho.:main"]) && !by(&[]));
    }

    #[test]
    fn every_claim_must_have_a_listed_text() {
        let by = |extra| admits(None, json!({"team": ["a", "1", "b*"], "tier": ["gold"]}), extra);
        assert!(by(json!({"team": "a", "tier": "gold"})) && by(json!({"team": [2, "a"], "tier": ["gold"]})));
        for team in [json!("bc"), json!(1), json!([["a"]]), json!({"a": "a"}), json!(null)] {
            assert!(!by(json!({"team": team, "tier": "gold"})), "{team}");
        }
        assert!(!by(json!({"team": "a"})));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_subject_with_no_star_matches_only_itself(pattern in "[ab:.?]{1,3}", subject in "[ab:.?*]{1,3}") {
            prop_assert_eq!(admits(Some(&[&pattern]), json!({}), json!({"sub": subject})), pattern == subject);
        }

        #[test]
        fn a_token_is_never_kept_past_its_end(expiry in prop_oneof![900.0..1100.0_f64, any::<f64>()], skew in 0..60_i64) {
            let left = time_left(json!({"exp": expiry}).as_object().unwrap(), skew, 1000);
            prop_assert_eq!(left.is_ok(), expiry.is_finite() && expiry.trunc() + skew as f64 > 1000.0);
            prop_assert!(left.map_or(true, |left| 1001.0 + left.as_secs_f64() <= expiry + skew as f64));
        }
    }
}
