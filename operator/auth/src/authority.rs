//! Certificate authorities that are derived, not stored.
//!
//! A client trusts a CA by its name and key. Both follow from a seed, so whoever holds the seed can
//! rebuild the same CA after any restart, and a sandbox's own CA needs no Secret of its own.

use aws_lc_rs::{
    agreement::{ECDH_P256, PrivateKey},
    encoding::{AsDer, Pkcs8V1Der},
    hmac,
};
use base64::prelude::*;
use jiff::{SignedDuration, Timestamp};
use rcgen::{
    BasicConstraints, Certificate, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose,
    IsCa, Issuer, KeyPair, KeyUsagePurpose, PublicKeyData, SignatureAlgorithm, SigningKey, date_time_ymd,
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use secrecy::{ExposeSecret, SecretBox, SecretString};
use signature::Signer;
use time::OffsetDateTime;

use crate::{Error, random_bytes};

/// This leaves room for a client whose clock is behind.
const BACKDATING: SignedDuration = SignedDuration::from_hours(1);

#[derive(Debug)]
pub struct Seed(SecretBox<[u8; 32]>);

impl Seed {
    pub fn generate() -> Result<Self, Error> {
        Ok(Self(Box::new(random_bytes()?).into()))
    }

    pub fn decode(text: &[u8]) -> Result<Self, Error> {
        let bytes = BASE64_STANDARD.decode(text.trim_ascii()).ok().and_then(|bytes| bytes.try_into().ok());
        let bytes: [u8; 32] = bytes.ok_or_else(|| Error::Damaged("a seed is 32 bytes in base64".into()))?;
        Ok(Self(Box::new(bytes).into()))
    }

    pub fn encode(&self) -> SecretString {
        BASE64_STANDARD.encode(self.0.expose_secret()).into()
    }

    /// A seed for one purpose, from which this one cannot be worked out.
    pub fn derive(&self, purpose: &str) -> Self {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.0.expose_secret()), purpose.as_bytes());
        Self(SecretBox::init_with_mut(|bytes: &mut [u8; 32]| bytes.copy_from_slice(tag.as_ref())))
    }

    /// A short name for `text`, from which neither it nor the seed can be worked out.
    pub fn fingerprint(&self, text: &str) -> String {
        hex::encode(&self.derive(&format!("fingerprint/{text}")).bytes()[..16])
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        self.0.expose_secret()
    }

    /// Returns the P-256 key that follows from this seed, and its scalar.
    fn private_key(&self) -> Result<(PrivateKey, Self), Error> {
        // One value in 2^32 is too large to be a P-256 key, so there are further candidates.
        let candidate = |attempt: u8| {
            let scalar = self.derive(&format!("p256/{attempt}"));
            Some((PrivateKey::from_private_key(&ECDH_P256, scalar.bytes()).ok()?, scalar))
        };
        (0..4).find_map(candidate).ok_or(Error::Crypto)
    }

    fn key_pair(&self) -> Result<KeyPair, Error> {
        let pkcs8: Pkcs8V1Der = self.private_key()?.0.as_der().map_err(|_| Error::Crypto)?;
        Ok(KeyPair::try_from(pkcs8.as_ref())?)
    }
}

/// Signs as RFC 6979 says, so that the same message always gets the same signature. aws-lc has only random nonces.
struct DeterministicSigner {
    public: KeyPair,
    private: p256::ecdsa::SigningKey,
}

impl DeterministicSigner {
    fn new(seed: &Seed) -> Result<Self, Error> {
        let (_, scalar) = seed.private_key()?;
        let private = p256::ecdsa::SigningKey::from_slice(scalar.bytes()).map_err(|_| Error::Crypto)?;
        Ok(Self { public: seed.key_pair()?, private })
    }
}

impl PublicKeyData for DeterministicSigner {
    fn der_bytes(&self) -> &[u8] {
        self.public.der_bytes()
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.public.algorithm()
    }
}

impl SigningKey for DeterministicSigner {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        let signature: p256::ecdsa::DerSignature =
            self.private.try_sign(message).map_err(|_| rcgen::Error::RemoteKeyError)?;
        Ok(signature.as_bytes().to_vec())
    }
}

pub struct Authority {
    certificate: Certificate,
    issuer: Issuer<'static, KeyPair>,
    is_delegate: bool,
}

/// A server's certificate, then its issuer's unless that is the root, and its key.
pub struct Leaf {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: PrivateKeyDer<'static>,
}

impl Authority {
    /// Makes a CA that issues servers' certificates itself.
    pub fn new(name: &str, seed: &Seed) -> Result<Self, Error> {
        Self::self_signed(authority_params(name, 0), seed, &seed.key_pair()?)
    }

    /// Makes a CA that can also delegate. A name and a seed always give the same certificate, byte for byte, because
    /// pod templates hold it, and a changed template replaces its pods.
    pub fn root(name: &str, seed: &Seed) -> Result<Self, Error> {
        Self::self_signed(authority_params(name, 1), seed, &DeterministicSigner::new(seed)?)
    }

    fn self_signed(
        mut params: CertificateParams,
        seed: &Seed,
        signer: &impl SigningKey,
    ) -> Result<Self, Error> {
        (params.not_before, params.not_after) = (date_time_ymd(2025, 1, 1), date_time_ymd(2125, 1, 1));
        let certificate = params.self_signed(signer)?;
        Ok(Self { certificate, issuer: Issuer::new(params, seed.key_pair()?), is_delegate: false })
    }

    /// A CA below this root, with a new key that is stored nowhere.
    pub fn delegate(&self, now: Timestamp, lifetime: SignedDuration) -> Result<Self, Error> {
        let mut params = authority_params(&format!("Cloister issuing CA {}", now.as_second()), 0);
        params.use_authority_key_identifier_extension = true;
        (params.not_before, params.not_after) = validity(now, lifetime)?;
        let key = new_key()?;
        let certificate = params.signed_by(&key, &self.issuer)?;
        Ok(Self { certificate, issuer: Issuer::new(params, key), is_delegate: true })
    }

    pub fn certificate_pem(&self) -> String {
        self.certificate.pem()
    }

    /// A server certificate for a DNS name or an address, with every extension that strict verifiers want.
    pub fn issue(&self, host: &str, now: Timestamp, lifetime: SignedDuration) -> Result<Leaf, Error> {
        self.issue_with_aliases(host, &[], now, lifetime)
    }

    pub fn issue_with_aliases(
        &self,
        host: &str,
        aliases: &[String],
        now: Timestamp,
        lifetime: SignedDuration,
    ) -> Result<Leaf, Error> {
        const MAX_COMMON_NAME: usize = 64;
        let mut params = CertificateParams::new([&[host.to_owned()], aliases].concat())?;
        params.distinguished_name = common_name(if host.len() <= MAX_COMMON_NAME { host } else { "server" });
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        (params.not_before, params.not_after) = validity(now, lifetime)?;
        let key = new_key()?;
        let mut chain = vec![params.signed_by(&key, &self.issuer)?.into()];
        chain.extend(self.is_delegate.then(|| self.certificate.der().clone()));
        Ok(Leaf { chain, key: PrivateKeyDer::Pkcs8(key.serialize_der().into()) })
    }
}

/// `depth` is how many CAs there may be below it.
fn authority_params(name: &str, depth: u8) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = common_name(name);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(depth));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn validity(now: Timestamp, lifetime: SignedDuration) -> Result<(OffsetDateTime, OffsetDateTime), Error> {
    let date = |offset: SignedDuration| {
        OffsetDateTime::from_unix_timestamp(now.as_second() + offset.as_secs()).map_err(|_| Error::Crypto)
    };
    Ok((date(-BACKDATING)?, date(lifetime)?))
}

/// rcgen's default is P-384, which makes each handshake several times dearer, under a root that is P-256.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}

fn common_name(name: &str) -> DistinguishedName {
    let mut names = DistinguishedName::new();
    names.push(DnType::CommonName, name);
    names
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};

    use super::*;

    fn public_key(seed: &Seed) -> Vec<u8> {
        seed.key_pair().unwrap().public_key_raw().to_vec()
    }

    #[test]
    fn a_stored_seed_gives_the_same_key_and_each_purpose_another() {
        let seed = Seed::generate().unwrap();
        let stored = format!("{}\n", seed.encode().expose_secret());
        let restored = Seed::decode(stored.as_bytes()).unwrap();
        assert_eq!(public_key(&seed.derive("a")), public_key(&restored.derive("a")));
        assert_ne!(public_key(&seed.derive("a")), public_key(&seed.derive("b")));
    }

    /// Running sandboxes trust keys derived by earlier releases. The value is from Python's `cryptography`.
    #[test]
    fn derivation_is_frozen() {
        let seed = Seed::decode(BASE64_STANDARD.encode([7; 32]).as_bytes()).unwrap();
        assert_eq!(
            BASE64_STANDARD.encode(public_key(&seed.derive("a"))),
            "BEVA/fPy8VXGDrQqsVs8c9u56FqhKns37bNQsGQoYOO6KgZeQRY0qaXAeDmXOeXTxPdk2QTI6mItTz6eUVX5g9s="
        );
    }

    /// Release 0.1.0 signed the same root with a random nonce.
    fn randomly_signed_root(seed: &Seed) -> Authority {
        Authority::self_signed(authority_params("Root", 1), seed, &seed.key_pair().unwrap()).unwrap()
    }

    /// Returns the `tbsCertificate` of a certificate in which it and the whole have two-byte lengths.
    fn signed_part(authority: &Authority) -> &[u8] {
        let der = authority.certificate.der();
        assert_eq!([der[1], der[5]], [0x82; 2]);
        &der[4..8 + usize::from(u16::from_be_bytes([der[6], der[7]]))]
    }

    #[test]
    fn a_seed_always_gives_the_same_root_certificate() {
        let seed = Seed::generate().unwrap();
        let pem = |seed| Authority::root("Root", seed).unwrap().certificate_pem();
        assert_eq!(pem(&seed), pem(&seed));
        assert_ne!(pem(&seed), pem(&seed.derive("other")));
        assert_ne!(
            randomly_signed_root(&seed).certificate_pem(),
            randomly_signed_root(&seed).certificate_pem()
        );
    }

    #[test]
    fn the_root_differs_from_the_first_releases_only_in_its_signature_which_is_valid() {
        let seed = Seed::generate().unwrap();
        let root = Authority::root("Root", &seed).unwrap();
        let signed = signed_part(&root);
        assert_eq!(signed, signed_part(&randomly_signed_root(&seed)));
        // The algorithm's identifier takes 12 bytes, and the head of the bit string 3.
        let signature = &root.certificate.der()[4 + signed.len() + 12 + 3..];
        let verifier = UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, public_key(&seed));
        assert!(verifier.verify(signed, signature).is_ok());
        assert!(verifier.verify(&signed[1..], signature).is_err());
    }

    #[test]
    fn a_short_seed_is_refused() {
        assert!(matches!(Seed::decode(b"c2hvcnQ="), Err(Error::Damaged(_))));
    }
}
