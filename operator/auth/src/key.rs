//! One RS256 signing key.

use std::fmt;

use jsonwebtoken::{
    Algorithm, EncodingKey, Header,
    jwk::{Jwk, PublicKeyUse, ThumbprintHash},
};
use rcgen::{KeyPair, PKCS_RSA_SHA256, RsaKeySize};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Error;

/// A key that is stored as PKCS#8 in PEM.
#[derive(Clone)]
pub(crate) struct SigningKey {
    pem: SecretString,
    private: EncodingKey,
    public: Jwk,
}

impl SigningKey {
    pub fn generate() -> Result<Self, Error> {
        Self::from_pem(KeyPair::generate_rsa_for(&PKCS_RSA_SHA256, RsaKeySize::_2048)?.serialize_pem().into())
    }

    fn from_pem(pem: SecretString) -> Result<Self, Error> {
        let private = EncodingKey::from_rsa_pem(pem.expose_secret().as_bytes())?;
        let mut public = Jwk::from_encoding_key(&private, Algorithm::RS256)?;
        public.common.key_id = Some(public.thumbprint(ThumbprintHash::SHA256)?);
        public.common.public_key_use = Some(PublicKeyUse::Signature);
        Ok(Self { pem, private, public })
    }

    pub fn id(&self) -> &str {
        self.public.common.key_id.as_deref().unwrap_or_default()
    }

    pub fn public(&self) -> &Jwk {
        &self.public
    }

    pub fn sign(&self, claims: &impl Serialize) -> Result<SecretString, Error> {
        let mut header = Header::new(Algorithm::RS256);
        header.kid = Some(self.id().into());
        Ok(jsonwebtoken::encode(&header, claims, &self.private)?.into())
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SigningKey").field(&self.id()).finish()
    }
}

impl Serialize for SigningKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.pem.expose_secret())
    }
}

impl<'de> Deserialize<'de> for SigningKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_pem(String::deserialize(deserializer)?.into()).map_err(serde::de::Error::custom)
    }
}
