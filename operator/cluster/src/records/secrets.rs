//! The format of records that are private: one JSON document in a Secret, with its version inside.

use cloister_core::meta::MetaExt;
use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::api::ObjectMeta;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{Error, Format};

pub trait SecretRecord: Serialize + DeserializeOwned {
    /// The type of the Secret.
    const TYPE: &'static str;
    /// The key under which the Secret holds the document.
    const KEY: &'static str;
    /// The value that the document's field `version` must have.
    const VERSION: u64;
}

impl<R: SecretRecord> Format<Secret> for R {
    fn decode(secret: &Secret) -> Result<Self, Error> {
        let name = || secret.metadata.name().to_owned();
        let json = secret.data.as_ref().and_then(|data| data.get(R::KEY));
        let json = json.ok_or_else(|| Error::Empty { name: name() })?;
        let document: Value = serde_json::from_slice(&json.0).map_err(|_| Error::Damaged { name: name() })?;
        if document["version"] != R::VERSION {
            return Err(Error::NewerFormat { name: name() });
        }
        serde_json::from_value(document).map_err(|_| Error::Damaged { name: name() })
    }

    fn encode(&self, metadata: ObjectMeta) -> Result<Secret, Error> {
        let json = serde_json::to_vec(self).map_err(|_| Error::Damaged { name: metadata.name().into() })?;
        Ok(Secret {
            metadata,
            type_: Some(R::TYPE.into()),
            data: Some([(R::KEY.into(), ByteString(json))].into()),
            ..Default::default()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Serialize, serde::Deserialize)]
    struct Note {
        version: u64,
        count: u32,
    }

    impl SecretRecord for Note {
        const TYPE: &'static str = "cloister.dev/note";
        const KEY: &'static str = "note.json";
        const VERSION: u64 = 1;
    }

    fn decode(json: &str) -> Result<Note, Error> {
        let data = Some([(Note::KEY.into(), ByteString(json.into()))].into());
        Note::decode(&Secret { data, ..Default::default() })
    }

    #[test]
    fn a_record_is_written_back_as_it_was_read() {
        let json = r#"{"version":1,"count":7}"#;
        let secret = decode(json).unwrap().encode(ObjectMeta::default()).unwrap();
        assert_eq!(secret.type_.as_deref(), Some("cloister.dev/note"));
        assert_eq!(secret.data.unwrap()["note.json"].0, json.as_bytes());
    }

    #[test]
    fn what_cannot_be_read_is_an_error_that_quotes_nothing() {
        assert!(matches!(Note::decode(&Secret::default()), Err(Error::Empty { .. })));
        assert!(matches!(decode(r#"{"version":2,"count":7}"#), Err(Error::NewerFormat { .. })));
        let error = decode(r#"{"version":1,"count":"private"}"#).unwrap_err();
        assert!(matches!(error, Error::Damaged { .. }));
        assert!(!format!("{error} {error:?}").contains("private"));
    }
}
