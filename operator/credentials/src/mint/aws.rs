//! From an AWS secret access key to a signing key for one day, region and service.

use aws_sigv4::sign::v4::generate_signing_key;
use base64::prelude::*;
use cloister_api::resources::text::Word;
use cloister_auth::sigv4::is_scope_part;
use cloister_core::secrets::minted::AwsAccessKey;
use cloister_wire::{AwsKey, AwsScope, MintAnswer};
use jiff::{SignedDuration, Timestamp};

/// Around midnight, a broker's clock may be in another day than the operator's.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(15);

pub fn derive(key: &AwsAccessKey, scope: Option<&AwsScope>, now: Timestamp) -> MintAnswer {
    let Some(AwsScope { day, region, service }) =
        scope.filter(|scope| is_scope_part(&scope.region) && is_scope_part(&scope.service))
    else {
        return MintAnswer::Refused("the request names no region and service".into());
    };
    let allows = |listed: &Option<Vec<Word>>, name: &str| {
        listed.as_ref().is_none_or(|names| names.iter().any(|listed| **listed == *name))
    };
    if !allows(&key.spec.regions, region) || !allows(&key.spec.services, service) {
        return MintAnswer::Refused(format!(
            "its binding's regions and services do not include {service} in {region}"
        ));
    }
    let Some(time) = [now - CLOCK_SKEW, now + CLOCK_SKEW]
        .into_iter()
        .find(|time| time.strftime("%Y%m%d").to_string() == *day)
    else {
        return MintAnswer::Failed("the clocks of the broker and the operator disagree".into());
    };
    let signing_key = generate_signing_key(key.secret.expose(), time.into(), region, service);
    MintAnswer::AwsKey(AwsKey {
        access_key_id: key.id.clone(),
        signing_key: BASE64_STANDARD.encode(signing_key).into(),
        session_token: key.session_token.clone(),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_key_is_derived_only_for_today_and_what_the_binding_lists() {
        let reference = json!({"name": "aws", "key": "key"});
        let spec = json!({"accessKeyIdRef": reference, "secretAccessKeyRef": reference, "services": ["s3"]});
        let spec = serde_json::from_value(spec).unwrap();
        let key = AwsAccessKey { spec, id: "id".into(), secret: "secret".into(), session_token: None };
        let derives = |day: &str, region: &str, service: &str| {
            let scope = AwsScope { day: day.into(), region: region.into(), service: service.into() };
            matches!(
                derive(&key, Some(&scope), "2015-08-30T23:55:00Z".parse().unwrap()),
                MintAnswer::AwsKey(_)
            )
        };
        assert!(derives("20150830", "eu-west-1", "s3") && derives("20150831", "us-east-1", "s3"));
        assert!(!derives("20150901", "eu-west-1", "s3") && !derives("20150829", "eu-west-1", "s3"));
        assert!(!derives("20150830", "eu-west-1", "iam") && !derives("20150830", "a/b", "s3"));
    }
}
