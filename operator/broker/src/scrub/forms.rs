//! The ways in which honest servers write a value that they repeat.

use std::{collections::BTreeMap, sync::Arc};

use base64::prelude::*;

use super::needle::{Needle, fitted};

/// A form that stands for fewer bytes than this would turn up in honest data by chance.
const SHORTEST_DERIVED: usize = 8;

/// The characters that an encoder escapes, and how it writes one.
type Escaping = (&'static str, fn(char) -> String);

const RESERVED: &str = " !\"#$%&'()*+,/:;<=>?@[\\]^`{|}";
const ESCAPINGS: [Escaping; 14] = [
    ("", String::from),
    // JSON: the least, and as PHP, Go, Gson and .NET write it.
    ("\"\\", json),
    ("\"\\/", json),
    ("\"\\<>&", json),
    ("\"\\<>&='", json),
    ("\"\\<>&+'`", |c| if c == '\\' { json(c) } else { format!("\\u{:04X}", c as u32) }),
    // URLs: in either case, and as JavaScript, Python and encoders of base64 alone write them.
    (RESERVED, percent),
    (RESERVED, |c| percent(c).to_lowercase()),
    (" \"#$%&+,/:;<=>?@[\\]^`{|}", percent),
    (" !\"#$%&'()*+,:;<=>?@[\\]^`{|}", percent),
    ("+/=", percent),
    // HTML and XML: the least, and as Go's and Mustache's templates write them.
    ("&<>\"", |c| entity(c).unwrap_or_default()),
    ("&<>\"'+", |c| entity(c).filter(|_| c != '"').unwrap_or_else(|| format!("&#{};", c as u32))),
    ("&<>\"/=`", |c| entity(c).unwrap_or_else(|| format!("&#x{:X};", c as u32))),
];

fn json(c: char) -> String {
    if "\"\\/".contains(c) { format!("\\{c}") } else { format!("\\u{:04x}", c as u32) }
}

fn percent(c: char) -> String {
    format!("%{:02X}", c as u32)
}

fn entity(c: char) -> Option<String> {
    let names = [('&', "amp"), ('<', "lt"), ('>', "gt"), ('"', "quot")];
    names.iter().find(|(named, _)| *named == c).map(|(_, name)| format!("&{name};"))
}

/// A secret, and what stands for it.
type Pair = (String, String);

pub struct Value<'a> {
    pub secret: &'a str,
    pub placeholder: &'a str,
    /// What a client finds in the secret's place once it has decoded base64.
    pub in_base64: &'a str,
    /// The names beside which Basic authentication sends it.
    pub usernames: &'a [&'a str],
}

impl Value<'_> {
    pub fn needles(&self) -> Vec<Needle> {
        let Self { secret, placeholder, in_base64, usernames } = *self;
        let basic = |name: &str| (basic(name, secret), basic(name, placeholder));
        let plain = unpadded_too((secret.into(), placeholder.into()));
        let mut needles = vec![escaped(&plain)];
        if secret.len() < SHORTEST_DERIVED {
            needles.extend(usernames.iter().map(|name| escaped(&unpadded_too(basic(name)))));
            needles.extend(usernames.iter().flat_map(|name| encoded_again(&basic(name))));
            return needles;
        }
        let stand_in = Vec::from_iter(fitted(in_base64.as_bytes(), secret.len()));
        for offset in 0..3 {
            let mut pairs =
                vec![(within_base64(secret.as_bytes(), offset), within_base64(&stand_in, offset))];
            if offset == 0 {
                pairs.extend(unpadded_too((
                    BASE64_STANDARD.encode(secret),
                    base64_stand_in(secret, in_base64),
                )));
            }
            let aligned = usernames.iter().filter(|name| (name.len() + 1) % 3 == offset);
            // These are sent in base64 already: by Basic authentication, and as a registry's bearer token.
            if aligned.clone().next().is_some() || offset == 0 && !usernames.is_empty() {
                let fake = Vec::from_iter(fitted(placeholder.as_bytes(), secret.len()));
                needles.extend(encoded_again(&(
                    within_base64(secret.as_bytes(), offset),
                    within_base64(&fake, offset),
                )));
            }
            pairs.extend(aligned.flat_map(|name| unpadded_too(basic(name))));
            needles.push(escaped(&url_safe_too(pairs)));
        }
        needles
    }
}

pub fn basic(username: &str, password: &str) -> String {
    BASE64_STANDARD.encode(format!("{username}:{password}"))
}

/// What the base64 of `secret` becomes. It is as long, so it is the same in every kind of response.
pub fn base64_stand_in(secret: &str, in_base64: &str) -> String {
    BASE64_STANDARD.encode(Vec::from_iter(fitted(in_base64.as_bytes(), secret.len())))
}

/// Encoders drop padding, or escape it in more ways than can be listed.
fn unpadded_too((real, fake): Pair) -> Vec<Pair> {
    let trimmed = (real.trim_end_matches('=').to_owned(), fake.trim_end_matches('=').to_owned());
    Some(trimmed)
        .filter(|(real, _)| real.len() >= SHORTEST_DERIVED)
        .into_iter()
        .chain([(real, fake)])
        .collect()
}

fn url_safe_too(mut pairs: Vec<Pair>) -> Vec<Pair> {
    let url_safe = |text: &str| text.replace('+', "-").replace('/', "_");
    pairs.extend(pairs.clone().iter().map(|(real, fake)| (url_safe(real), url_safe(fake))));
    pairs
}

/// A header's base64 inside more base64, as when a server returns a whole request in one field.
fn encoded_again((real, fake): &Pair) -> Vec<Needle> {
    let fake = Vec::from_iter(fitted(fake.as_bytes(), real.len()));
    let at = |offset| vec![(within_base64(real.as_bytes(), offset), within_base64(&fake, offset))];
    let offsets = (0..3).filter(|_| real.len() >= SHORTEST_DERIVED);
    offsets.map(|offset| escaped(&url_safe_too(at(offset)))).collect()
}

/// The characters that `bytes` alone decide, in the base64 of a text in which they start at `offset`.
fn within_base64(bytes: &[u8], offset: usize) -> String {
    let encoded = BASE64_STANDARD.encode([&vec![0; offset], bytes].concat());
    encoded.get((offset * 8).div_ceil(6)..(offset + bytes.len()) * 8 / 6).unwrap_or_default().into()
}

/// The first of `pairs` is a part of all the others, but for its punctuation.
fn escaped(pairs: &[Pair]) -> Needle {
    let mut forms = BTreeMap::new();
    for (real, fake) in pairs {
        for (characters, escape) in ESCAPINGS {
            let mut written = String::new();
            for c in real.chars() {
                if characters.contains(c) { written += &escape(c) } else { written.push(c) }
            }
            forms.insert(written, fake);
        }
    }
    // No encoder changes a letter or a digit.
    let runs = pairs.iter().take(1).flat_map(|(real, _)| real.split(|c: char| !c.is_ascii_alphanumeric()));
    Needle::of_forms(runs.max_by_key(|run| run.len()).unwrap_or_default().as_bytes(), forms)
}

/// An encoding of a whole body, which its head announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recoding {
    /// UTF-16 or UTF-32, in either order of bytes.
    Wide,
    Base64,
}

impl Recoding {
    /// The most bytes that one becomes.
    pub const GROWTH: usize = 4;

    /// Adds what each form looks like in such a body.
    pub fn extend(self, needles: &[Needle]) -> Arc<[Needle]> {
        let variants = match self {
            Self::Wide => &[1, 3][..],
            Self::Base64 => &[0, 1, 2],
        };
        let recode = |bytes: &[u8], variant: usize| match self {
            // Without zeros at either end, both orders read the same.
            Self::Wide => Vec::from_iter(bytes.chunks(1)).join(&[0; 3][..variant]),
            Self::Base64 => within_base64(bytes, variant).into_bytes(),
        };
        let recoded = needles.iter().flat_map(Needle::forms).flat_map(|form| {
            let replacement = Vec::from_iter(fitted(&form.replacement, form.len()));
            variants.iter().map(move |variant| {
                Needle::new(recode(form.secret(), *variant), recode(&replacement, *variant))
            })
        });
        needles.iter().cloned().chain(recoded).collect()
    }
}
