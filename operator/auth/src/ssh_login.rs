//! An SSH key that signs logins to known hosts, and nothing else.
//!
//! OpenSSH 8.9 and later tell their agent the server's key and its signature of the session
//! (`session-bind@openssh.com`). A login names that session, so it is of no use at any other server.

use aws_lc_rs::{
    rand::SystemRandom,
    rsa::{KeyPair, KeyPairComponents, PublicKeyComponents},
    signature::{RSA_PKCS1_SHA256, RSA_PKCS1_SHA512},
};
use signature::{Signer, Verifier};
use ssh_key::{
    Mpint, PrivateKey, PublicKey, Signature,
    encoding::{Decode, Decoder, Encode, Uint},
    private::{KeypairData, RsaKeypair},
};

const USERAUTH_REQUEST: u8 = 50;
const HOST_BOUND: &str = "publickey-hostbound-v00@openssh.com";
const SSH_PORT: u16 = 22;

/// A line of `known_hosts` for one host, as `ssh-keyscan` prints it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KnownHost {
    pub host: String,
    pub port: u16,
    key: Vec<u8>,
}

impl KnownHost {
    pub fn parse(line: &str) -> Option<Self> {
        let (name, key) = line.split_once(' ')?;
        let (host, port) = match name.strip_prefix('[') {
            Some(rest) => rest.split_once("]:").and_then(|(host, port)| Some((host, port.parse().ok()?)))?,
            None => (name, SSH_PORT),
        };
        Some(Self { host: host.into(), port, key: PublicKey::from_openssh(key).ok()?.to_bytes().ok()? })
    }
}

pub struct LoginKey(PrivateKey);

/// A login that has been checked, and may be signed if one of its hosts may be reached.
pub struct Login<'a> {
    /// The known hosts that have the key which the server proved to hold.
    pub hosts: Vec<&'a KnownHost>,
    data: &'a [u8],
    algorithm: String,
}

impl LoginKey {
    /// The error says what is wrong with the key, and quotes nothing of it.
    pub fn parse(text: &[u8]) -> Result<Self, &'static str> {
        let text = String::from_utf8_lossy(text).replace(['\r', '\u{feff}'], "");
        let key = PrivateKey::from_openssh(text.trim()).map_err(
            |_| "is not a private key in OpenSSH's format, to which ssh-keygen -p -f FILE converts it",
        )?;
        match key.key_data() {
            KeypairData::Ed25519(_) | KeypairData::Ecdsa(_) => Ok(Self(key)),
            KeypairData::Rsa(rsa) if (2048..=8192).contains(&rsa.key_size()) => Ok(Self(key)),
            KeypairData::Encrypted(_) => Err("has a passphrase, which ssh-keygen -p -f FILE removes"),
            _ => Err("is not an Ed25519 or ECDSA key, or an RSA key of 2,048 to 8,192 bits"),
        }
    }

    /// Returns the public key in SSH's wire format.
    pub fn public(&self) -> Vec<u8> {
        self.0.public_key().to_bytes().unwrap_or_default()
    }

    /// `binding` is the body of the client's `session-bind`, and `data` what it wants signed.
    pub fn check<'a>(
        &self,
        known: &'a [KnownHost],
        binding: &[u8],
        data: &'a [u8],
    ) -> Result<Login<'a>, &'static str> {
        let mut binding = Decoder::from_bytes(binding).ok();
        let mut field = || Vec::<u8>::decode(binding.as_mut()?).ok();
        let (Some(host_key), Some(session), Some(proof)) = (field(), field(), field()) else {
            return Err("the client did not say which server it is for, as OpenSSH 8.9 and later do");
        };
        if binding.and_then(|mut rest| u8::decode(&mut rest).ok()) != Some(0) {
            return Err("the agent has been forwarded to another machine");
        }
        let hosts: Vec<_> = known.iter().filter(|host| host.key == host_key).collect();
        if hosts.is_empty() {
            return Err("the server's key is not in the binding's ssh.knownHosts");
        }
        let proved = PublicKey::from_bytes(&host_key).ok().zip(Signature::try_from(&proof[..]).ok());
        if proved.is_none_or(|(key, proof)| key.key_data().verify(&session, &proof).is_err()) {
            return Err("the server has not proved that it holds its key");
        }
        let algorithm = self.algorithm_of_login(data, &session, &host_key);
        Ok(Login { hosts, data, algorithm: algorithm.ok_or("the data is not a login to that server")? })
    }

    /// RFC 4252, section 7.
    fn algorithm_of_login(&self, data: &[u8], session: &[u8], host_key: &[u8]) -> Option<String> {
        let data = &mut Decoder::from_bytes(data).ok()?;
        let is_this_session = Vec::<u8>::decode(data).ok()? == session;
        let is_request = u8::decode(data).ok()? == USERAUTH_REQUEST;
        let [_user, service, method] = [(); 3].map(|()| String::decode(data).ok());
        let is_signed = u8::decode(data).ok()? == 1;
        let algorithm = String::decode(data).ok()?;
        let is_this_key = Vec::<u8>::decode(data).ok()? == self.public();
        let is_this_host = match method?.as_str() {
            "publickey" => true,
            HOST_BOUND => Vec::<u8>::decode(data).ok()? == host_key,
            _ => false,
        };
        let is_login = is_request && is_signed && service? == "ssh-connection" && data.is_finished();
        (is_login && is_this_session && is_this_key && is_this_host).then_some(algorithm)
    }

    /// Returns the signature in SSH's wire format. `None` for RSA with SHA-1.
    pub fn sign(&self, login: &Login) -> Option<Vec<u8>> {
        let KeypairData::Rsa(rsa) = self.0.key_data() else {
            let signature: Signature = self.0.try_sign(login.data).ok()?;
            return signature.try_into().ok();
        };
        let padding = match login.algorithm.as_str() {
            "rsa-sha2-256" => &RSA_PKCS1_SHA256,
            "rsa-sha2-512" => &RSA_PKCS1_SHA512,
            _ => return None,
        };
        let key = in_aws_lc(rsa)?;
        let (mut signature, mut encoded) = (vec![0; key.public_modulus_len()], Vec::new());
        key.sign(padding, &SystemRandom::new(), login.data, &mut signature).ok()?;
        login.algorithm.encode(&mut encoded).and_then(|()| signature.encode(&mut encoded)).ok()?;
        Some(encoded)
    }
}

/// The `rsa` crate's private-key operations leak through their timing, and a sandbox can time these.
fn in_aws_lc(rsa: &RsaKeypair) -> Option<KeyPair> {
    let bytes = |number: &Mpint| number.as_bytes().strip_prefix(&[0]).unwrap_or(number.as_bytes()).to_vec();
    let number = |number: &Mpint| Uint::from_be_slice(&bytes(number), rsa.key_size()).ok();
    let (public, private) = (rsa.public(), rsa.private());
    let exponent_for = |prime: &Mpint| {
        let modulus = number(prime)?.wrapping_sub(Uint::one()).to_nz().into_option()?;
        Some(number(private.d())?.rem(&modulus).to_be_bytes().to_vec())
    };
    let components = KeyPairComponents {
        public_key: PublicKeyComponents { n: bytes(public.n()), e: bytes(public.e()) },
        d: bytes(private.d()),
        p: bytes(private.p()),
        q: bytes(private.q()),
        dP: exponent_for(private.p())?,
        dQ: exponent_for(private.q())?,
        qInv: bytes(private.iqmp()),
    };
    KeyPair::from_components(&components).ok()
}
