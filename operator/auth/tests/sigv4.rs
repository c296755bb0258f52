#![cfg(test)]

use std::time::SystemTime;

use aws_sigv4::sign::v4::generate_signing_key;
use cloister_auth::{
    sha256,
    sigv4::{Claim, Request},
};
use jiff::Timestamp;
use proptest::{prelude::*, test_runner::RngSeed};

/// Signs with the key, region and time of AWS's test suite.
fn sign(service: &str, request: &str, body: &str, headers: &[(String, &str)]) -> String {
    let time = SystemTime::from("2015-08-30T12:36:00Z".parse::<Timestamp>().unwrap());
    let key = generate_signing_key("wJalrXUtnFEMI/K7MDENG+bPxRfiCYEXAMPLEKEY", time, "us-east-1", service);
    let ((method, target), time) = (request.split_once(' ').unwrap(), "20150830T123600Z");
    let given = headers.iter().map(|(name, value)| (name.as_str(), *value));
    let all = given.chain([("host", "example.amazonaws.com"), ("x-amz-date", time)]);
    let headers = all.map(|(name, value)| (name, value.as_bytes())).collect();
    Request { method, target, headers, payload_hash: &sha256(body), time, region: "us-east-1", service }
        .authorization("AKIDEXAMPLE", key.as_ref())
}

#[test]
fn the_published_vectors_are_met() {
    let vectors: Vec<_> =
        include_str!("sigv4-vectors.txt").lines().filter(|line| !line.starts_with('#')).collect();
    assert!(vectors.len() > 20);
    for vector in vectors {
        let fields: Vec<_> = vector.split(" | ").collect();
        let [signature, request, body, headers @ ..] = &fields[..] else { panic!("{vector}") };
        let headers = headers.iter().map(|header| header.split_once(':').unwrap());
        let headers: Vec<_> = headers.map(|(name, value)| (name.to_lowercase(), value)).collect();
        let signed = sign("service", request, body.trim_start_matches('-'), &headers);
        assert!(signed.ends_with(&format!("Signature={signature}")), "{vector}");
    }
}

#[test]
fn only_s3_signs_a_path_as_it_is() {
    let is_normalised = |service| sign(service, "GET //a/./b", "", &[]) == sign(service, "GET /a/b", "", &[]);
    assert_eq!(["s3", "s3express", "lambda"].map(is_normalised), [false, false, true]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_request_is_signed_with_a_claim_that_reads_back(service in "[a-z0-9-]{1,20}", target in "\\PC*") {
        let signed = sign(&service, &format!("GET {target}"), "", &[]);
        let claim = Claim { access_key_id: "AKIDEXAMPLE", region: "us-east-1", service: &service, signed_headers: "host;x-amz-date" };
        prop_assert_eq!(Claim::parse(&signed), Some(claim));
    }

    #[test]
    fn a_claim_never_has_a_scope_that_could_break_a_header(scope in "[a-z/, \n=]{0,12}") {
        let header = format!("AWS4-HMAC-SHA256 Credential=id/day/{scope}/aws4_request, SignedHeaders=host");
        if let Some(Claim { region, service, .. }) = Claim::parse(&header) {
            prop_assert!([region, service].iter().all(|part| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_lowercase())));
        }
    }
}
