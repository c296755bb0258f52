//! The records that release 0.1.0 stored must open, and be written back byte for byte.

use std::fs;

use cloister_cluster::records::{Format, Record};
use cloister_core::meta::MetaExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ObjectMeta;

use super::{access_requests::StoredRequest, bootstrap::Completed};
use crate::identity::{invites::StoredInvite, proofs::Spent, service_principals::StoredPrincipal};

const FOLDER: &str = "../../tests/released/stored/system";

fn assert_round_trip<R: Record>() {
    let prefix = format!("configmap-cloister-{}-", R::KIND);
    let mut files = fs::read_dir(FOLDER).unwrap().map(Result::unwrap);
    let file = files.find(|file| file.file_name().to_string_lossy().starts_with(&prefix)).unwrap();
    let stored: ConfigMap = serde_json::from_slice(&fs::read(file.path()).unwrap()).unwrap();

    let record = <R as Format<ConfigMap>>::decode(&stored).unwrap();
    let written: ConfigMap = record.encode(ObjectMeta::default()).unwrap();
    assert_eq!(format!("cloister-{}-{}", R::KIND, record.id()), stored.metadata.name());
    assert_eq!(written.data, stored.data);
    assert_eq!(written.metadata.labels, stored.metadata.labels);
    assert_eq!(
        written.metadata.annotations.unwrap_or_default(),
        stored.metadata.annotations.unwrap_or_default()
    );
    let owner = stored.metadata.owner_references.iter().flatten().next();
    assert_eq!(record.org(), owner.map(|owner| owner.name.as_str()));
}

#[test]
fn every_kind_of_record_of_the_first_release_opens() {
    assert_round_trip::<StoredRequest>();
    assert_round_trip::<Completed>();
    assert_round_trip::<StoredInvite>();
    assert_round_trip::<Spent>();
    assert_round_trip::<StoredPrincipal>();
}
