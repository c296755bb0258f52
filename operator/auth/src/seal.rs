//! Values encrypted with AES-256-GCM, each of which opens only for what it was sealed for.

use std::collections::BTreeMap;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use base64::prelude::*;
use secrecy::{ExposeSecret, SecretSlice};
use serde::{Deserialize, Serialize};

use crate::{Error, Seed, random_bytes};

const PREFIX: &[u8] = b"cloister-sealed:";
const VERSION: u64 = 1;

/// What a value is for, such as its scope and name. It is stored in the clear, and authenticated.
pub type SealContext = BTreeMap<String, String>;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unsealable {
    #[error("is damaged")]
    Damaged,
    #[error("has format version {0}, which only a newer release reads")]
    Version(u64),
    #[error("is sealed under a master key that is missing")]
    UnknownKey,
    /// Names the first part of the context that differs.
    #[error("was sealed for another {0}")]
    Elsewhere(String),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    version: u64,
    key_id: String,
    context: SealContext,
    nonce: String,
    ciphertext: String,
}

impl Envelope {
    fn parse(sealed: &[u8]) -> Result<Self, Unsealable> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let json = sealed.strip_prefix(PREFIX).ok_or(Unsealable::Damaged)?;
        match serde_json::from_slice(json) {
            Ok(Versioned { version: VERSION }) => {
                serde_json::from_slice(json).map_err(|_| Unsealable::Damaged)
            }
            Ok(Versioned { version }) => Err(Unsealable::Version(version)),
            Err(_) => Err(Unsealable::Damaged),
        }
    }
}

struct Key {
    id: String,
    cipher: LessSafeKey,
}

impl Key {
    fn new(seed: &Seed) -> Result<Self, Error> {
        let cipher =
            UnboundKey::new(&AES_256_GCM, seed.derive("seal/v1").bytes()).map_err(|_| Error::Crypto)?;
        Ok(Self { id: seed.fingerprint("seal/id"), cipher: LessSafeKey::new(cipher) })
    }
}

/// Seals under one key, and opens under that and the earlier ones.
pub struct Sealer {
    active: Key,
    previous: Vec<Key>,
}

pub fn is_sealed(bytes: &[u8]) -> bool {
    bytes.starts_with(PREFIX)
}

fn associated_data(context: &SealContext) -> Aad<String> {
    Aad::from(serde_json::json!([VERSION, Vec::from_iter(context)]).to_string())
}

impl Sealer {
    pub fn new(active: &Seed, previous: &[Seed]) -> Result<Self, Error> {
        Ok(Self {
            active: Key::new(active)?,
            previous: previous.iter().map(Key::new).collect::<Result<_, _>>()?,
        })
    }

    pub fn active_key_id(&self) -> &str {
        &self.active.id
    }

    pub fn seal(&self, value: &[u8], context: &SealContext) -> Result<Vec<u8>, Error> {
        let (nonce, mut bytes) = (random_bytes::<NONCE_LEN>()?, value.to_vec());
        self.active
            .cipher
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                associated_data(context),
                &mut bytes,
            )
            .map_err(|_| Error::Crypto)?;
        let envelope = Envelope {
            version: VERSION,
            key_id: self.active.id.clone(),
            context: context.clone(),
            nonce: BASE64_STANDARD.encode(nonce),
            ciphertext: BASE64_STANDARD.encode(bytes),
        };
        Ok([PREFIX, &serde_json::to_vec(&envelope).map_err(|_| Error::Crypto)?].concat())
    }

    pub fn open(&self, sealed: &[u8], context: &SealContext) -> Result<SecretSlice<u8>, Unsealable> {
        let envelope = Envelope::parse(sealed)?;
        if let Some((part, _)) =
            context.iter().find(|(part, value)| envelope.context.get(*part) != Some(value))
        {
            return Err(Unsealable::Elsewhere(part.clone()));
        }
        self.decrypt(&envelope, context)
    }

    /// Returns the same value for the same context under the active key, or `None` if it is so already.
    pub fn reseal(&self, sealed: &[u8]) -> Result<Option<Vec<u8>>, Unsealable> {
        let envelope = Envelope::parse(sealed)?;
        if envelope.key_id == self.active.id {
            return Ok(None);
        }
        let value = self.decrypt(&envelope, &envelope.context)?;
        self.seal(value.expose_secret(), &envelope.context).map(Some).map_err(|_| Unsealable::Damaged)
    }

    fn decrypt(&self, envelope: &Envelope, context: &SealContext) -> Result<SecretSlice<u8>, Unsealable> {
        let mut keys = [&self.active].into_iter().chain(&self.previous);
        let key = keys.find(|key| key.id == envelope.key_id).ok_or(Unsealable::UnknownKey)?;
        let opened = || {
            let nonce =
                Nonce::try_assume_unique_for_key(&BASE64_STANDARD.decode(&envelope.nonce).ok()?).ok()?;
            let mut bytes = BASE64_STANDARD.decode(&envelope.ciphertext).ok()?;
            let length = key.cipher.open_in_place(nonce, associated_data(context), &mut bytes).ok()?.len();
            bytes.truncate(length);
            Some(bytes.into())
        };
        opened().ok_or(Unsealable::Damaged)
    }
}
