//! What a Secret's bytes must be like for the use that a binding makes of them.

use cloister_api::resources::SecretBindingSpec;
use cloister_auth::{KnownHost, LoginKey};
use cloister_wire::Secret;

use super::{Plain, Value};

/// This is above the longest real tokens, and below what servers take in one header.
const MAX_HEADER_VALUE: usize = 16 << 10;
pub const MAX_VALUE: usize = 256 << 10;

/// A fault says what is wrong with a value, as the rest of a sentence about it. It quotes nothing.
pub type Fault = &'static str;

pub fn value(spec: &SecretBindingSpec, bytes: &[u8]) -> Result<Value, Fault> {
    if bytes.is_empty() {
        return Err("is empty");
    }
    if bytes.len() > MAX_VALUE {
        return Err("is longer than 256 KiB");
    }
    if let Some(ssh) = &spec.ssh {
        let known_hosts: Option<_> = ssh.known_hosts.iter().map(|line| KnownHost::parse(line)).collect();
        let known_hosts =
            known_hosts.ok_or("is for a line of ssh.knownHosts whose key or port cannot be read")?;
        return Ok(Value::SshKey { key: LoginKey::parse(bytes)?.into(), known_hosts });
    }
    let is_injected = spec.inject.is_some() || spec.preset.is_some();
    let for_headers = is_injected.then(|| header_safe(bytes)).transpose()?.map(Secret::from);
    let plain = match (spec.expose_to.as_deref().unwrap_or_default(), &spec.file) {
        ([], _) => None,
        (_, Some(_)) => Some(Plain::File(bytes.to_vec().into())),
        (_, None) => Some(Plain::Text(text(bytes)?.into())),
    };
    Ok(Value::Stored { for_headers, plain })
}

/// Returns the value without the byte-order mark and the last line break, which editors and `echo` add.
pub fn text(bytes: &[u8]) -> Result<&str, Fault> {
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") || bytes.contains(&0) {
        return Err("is UTF-16 or binary, where UTF-8 text is needed");
    }
    let text = str::from_utf8(bytes).map_err(|_| "is not UTF-8 text")?;
    match text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']) {
        "" => Err("is empty"),
        text => Ok(text),
    }
}

pub fn header_safe(bytes: &[u8]) -> Result<&str, Fault> {
    match text(bytes)?.trim() {
        "" => Err("is empty"),
        value if value.len() > MAX_HEADER_VALUE => Err("is longer than 16 KiB"),
        value if value.contains(char::is_control) => {
            Err("has a line break or another control character inside it")
        }
        value => Ok(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_reads_the_same_however_its_file_was_saved() {
        for saved in ["token", "token\n", "token\r\n", "\u{feff}token\r\n", " token\u{a0}\n\n"] {
            assert_eq!(header_safe(saved.as_bytes()), Ok("token"), "{saved:?}");
        }
    }

    #[test]
    fn a_variable_keeps_its_spaces_and_inner_lines() {
        assert_eq!(text("\u{feff} two\nlines \r\n".as_bytes()), Ok(" two\nlines "));
    }

    #[test]
    fn a_value_that_no_header_can_carry_is_refused_by_its_cause() {
        let long = vec![b'a'; MAX_HEADER_VALUE + 1];
        let cases: [(&[u8], &str); 6] = [
            (b"\xff\xfet\0", "UTF-16"),
            (b"t\0o\0", "UTF-16"),
            (b"caf\xe9", "not UTF-8"),
            (b"\r\n", "empty"),
            (b"a\r\nx-admin: 1", "line break"),
            (&long, "16 KiB"),
        ];
        for (bytes, cause) in cases {
            assert!(header_safe(bytes).unwrap_err().contains(cause), "{cause}");
        }
    }
}
