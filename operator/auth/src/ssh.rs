//! SSH public keys, and the signatures that `ssh-keygen -Y sign` makes with them.

use ssh_key::{HashAlg, PublicKey, SshSig, public::KeyData};

use crate::Rejected;

/// What a login's signature is for, as `ssh-keygen -n` takes it. The second is Eve Horizon's.
pub const NAMESPACES: [&str; 2] = ["cloister-auth", "eve-auth"];
/// The greatest bounds the work that an anonymous caller can ask for.
const RSA_BITS: std::ops::RangeInclusive<u32> = 2048..=8192;

/// Returns the fingerprint of one line of a .pub file, as `ssh-keygen -l` prints it.
pub fn fingerprint(line: &str) -> Result<String, Rejected> {
    let line = line.trim_start_matches('\u{feff}').trim();
    if line.contains("PRIVATE KEY") {
        return Err(Rejected("this is a private key; give the .pub file beside it"));
    }
    let key = PublicKey::from_openssh(line).ok().filter(|_| !line.contains(char::is_control));
    usable(
        key.ok_or(Rejected("an SSH key is one line of a .pub file, such as: ssh-ed25519 AAAA... laptop"))?
            .key_data(),
    )
}

/// The key that has signed `message`, as a line of a .pub file.
pub fn signer(signature: &str, message: &[u8]) -> Result<String, Rejected> {
    const WRONG: Rejected = Rejected("the signature is not one of this challenge");
    let signature = SshSig::from_pem(signature.trim())
        .map_err(|_| Rejected("the signature is not what `ssh-keygen -Y sign` prints"))?;
    if !NAMESPACES.contains(&signature.namespace()) {
        return Err(Rejected(
            "the signature is for another purpose; sign with: ssh-keygen -Y sign -n cloister-auth",
        ));
    }
    usable(signature.public_key())?;
    let key = PublicKey::from(signature.public_key().clone());
    key.verify(signature.namespace(), message, &signature).map_err(|_| WRONG)?;
    key.to_openssh().map_err(|_| WRONG)
}

fn usable(key: &KeyData) -> Result<String, Rejected> {
    match key {
        KeyData::Rsa(rsa) if !RSA_BITS.contains(&rsa.key_size()) => {
            Err(Rejected("an RSA key needs 2,048 to 8,192 bits; make another with: ssh-keygen -t ed25519"))
        }
        KeyData::Rsa(_)
        | KeyData::Ed25519(_)
        | KeyData::Ecdsa(_)
        | KeyData::SkEd25519(_)
        | KeyData::SkEcdsaSha2NistP256(_) => Ok(key.fingerprint(HashAlg::Sha256).to_string()),
        _ => Err(Rejected("the key is not Ed25519, ECDSA or RSA; make another with: ssh-keygen -t ed25519")),
    }
}
