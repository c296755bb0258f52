//! The forms of a secret to look for, and what stands for each.

use std::sync::Arc;

use bytes::Bytes;
use memchr::{memchr_iter, memmem::Finder};

/// Lengths are rounded up to this, so that how much waits says little about how long the secret is.
const LENGTH_STEP: usize = 64;

/// Forms that have a piece in common, so that one search for that piece clears a text of them all.
#[derive(Clone)]
pub struct Needle(Arc<Forms>);

struct Forms {
    common: Finder<'static>,
    forms: Vec<Form>,
    reach: usize,
    alphabet: Alphabet,
}

pub(super) struct Form {
    finder: Finder<'static>,
    pub replacement: Bytes,
}

/// The kind of bytes that a secret is made of.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Alphabet {
    /// Those of tokens, and of their escapes.
    Token,
    /// A password may have any but a control.
    Printable,
    Any,
}

impl Alphabet {
    fn of(byte: u8) -> Self {
        match byte {
            _ if byte.is_ascii_alphanumeric() || b"+/=_.~-%\\&#;".contains(&byte) => Self::Token,
            _ if byte.is_ascii_control() => Self::Any,
            _ => Self::Printable,
        }
    }
}

impl Needle {
    pub fn new(secret: impl AsRef<[u8]>, replacement: impl AsRef<[u8]>) -> Self {
        Self::of_forms(secret.as_ref(), [(secret.as_ref(), replacement)])
    }

    /// Every one of the secrets in `forms` must contain `common`.
    pub(super) fn of_forms(
        common: &[u8],
        forms: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Self {
        let forms = forms.into_iter().filter(|(secret, _)| !secret.as_ref().is_empty());
        let forms = Vec::from_iter(forms.map(|(secret, replacement)| Form {
            finder: Finder::new(secret.as_ref()).into_owned(),
            replacement: Bytes::copy_from_slice(replacement.as_ref()),
        }));
        let bytes = forms.iter().flat_map(Form::secret);
        let alphabet = bytes.map(|byte| Alphabet::of(*byte)).max().unwrap_or(Alphabet::Token);
        let reach = forms.iter().map(Form::len).max().unwrap_or(0).next_multiple_of(LENGTH_STEP);
        Self(Arc::new(Forms { common: Finder::new(common).into_owned(), forms, reach, alphabet }))
    }

    pub(super) fn forms(&self) -> &[Form] {
        &self.0.forms
    }

    /// The forms that `text` has, each with its first place.
    pub(super) fn found_in(&self, text: &[u8]) -> impl Iterator<Item = (usize, &Form)> {
        let candidates = if self.0.common.find(text).is_some() { self.forms() } else { &[] };
        candidates.iter().filter_map(move |form| Some((form.find(text, 0)?, form)))
    }

    /// Where the longest tail of `text` starts that could begin any secret of this one's kind and size.
    pub(super) fn last_word_in(&self, text: &[u8]) -> usize {
        let tail = text.iter().rev().take(self.0.reach);
        text.len() - tail.take_while(|byte| Alphabet::of(**byte) <= self.0.alphabet).count()
    }

    /// Where the longest tail of `text` starts that more bytes could make into this very secret.
    pub(super) fn unfinished_in(&self, text: &[u8]) -> Option<usize> {
        self.forms().iter().filter_map(|form| form.unfinished_in(text)).min()
    }
}

impl Form {
    pub fn secret(&self) -> &[u8] {
        self.finder.needle()
    }

    pub fn len(&self) -> usize {
        self.secret().len()
    }

    pub fn find(&self, text: &[u8], from: usize) -> Option<usize> {
        self.finder.find(&text[from..]).map(|offset| from + offset)
    }

    fn unfinished_in(&self, text: &[u8]) -> Option<usize> {
        let secret = self.secret();
        let from = (text.len() + 1).saturating_sub(secret.len());
        let mut starts = memchr_iter(*secret.first()?, text.get(from..)?).map(|offset| from + offset);
        starts.find(|start| secret.starts_with(&text[*start..]))
    }
}

/// The replacement, cut or padded to `length`.
pub(super) fn fitted(replacement: &[u8], length: usize) -> impl Iterator<Item = u8> {
    replacement.iter().copied().chain(std::iter::repeat(b'*')).take(length)
}

/// No secret is longer than this, and no more waits at the end of a chunk.
pub fn reach(needles: &[Needle]) -> usize {
    needles.iter().map(|needle| needle.0.reach).max().unwrap_or(0)
}

pub fn contains_secret(needles: &[Needle], text: &[u8]) -> bool {
    needles
        .iter()
        .any(|needle| needle.0.common.needle().len() <= text.len() && needle.found_in(text).next().is_some())
}
