//! A user's public key, of either kind.

use cloister_auth::sha256;
use cloister_core::state::key_fingerprint;
use cloister_policy::access::{Access, KeyKind};

use crate::error::{Error, Result};

pub struct Key {
    pub kind: KeyKind,
    /// A policy lists the key in this form.
    pub text: String,
    pub fingerprint: String,
}

impl Key {
    /// Tells the kind of a key by what it looks like.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}').trim();
        let is_ssh = ["ssh-", "ecdsa-", "sk-", "-----"].iter().any(|start| text.starts_with(start));
        let kind = if is_ssh { KeyKind::Ssh } else { KeyKind::Nostr };
        if text.len() > if is_ssh { 4096 } else { 256 } {
            return Err(Error::bad_request(
                "this is too long for a public key; give one line of a .pub file, or an npub",
            ));
        }
        let fingerprint = key_fingerprint(kind, text).map_err(|why| match is_ssh {
            true => Error::bad_request(why),
            false => Error::bad_request(format!("{why}; an SSH key is one line of a .pub file")),
        })?;
        Ok(Self { kind, text: text.into(), fingerprint })
    }

    /// Returns a name that no real address can have, and that no other key can get.
    pub fn made_up_name(&self) -> String {
        let kind = if self.kind == KeyKind::Ssh { "ssh" } else { "nostr" };
        format!("{kind}-{}@cloister.invalid", &sha256(&self.fingerprint)[..32])
    }

    pub fn is(&self, listed: &str) -> bool {
        key_fingerprint(self.kind, listed).is_ok_and(|listed| listed == self.fingerprint)
    }

    pub fn add_to(&self, access: &mut Access, user: &str) {
        let keys = access.member_mut(user).keys_mut(self.kind);
        if !keys.iter().any(|listed| self.is(listed)) {
            keys.push(self.text.clone());
        }
    }
}
