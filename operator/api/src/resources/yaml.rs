//! YAML, read and written: the one place that uses `serde_yaml`.

mod limits;
mod nesting;

use std::{cell::Cell, collections::HashSet, fmt};

use kube::CustomResourceExt;
use limits::{Budget, Excess};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::json;

use super::{AccessPolicy, Agent, Sandbox, SecretBinding};

/// Each definition's file name and text.
pub fn custom_resource_definitions() -> Result<Vec<(String, String)>, Box<dyn std::error::Error>> {
    let mut files = Vec::new();
    for definition in [AccessPolicy::crd(), Agent::crd(), Sandbox::crd(), SecretBinding::crd()] {
        let file = format!("{}.yaml", definition.spec.names.plural);
        let mut definition = serde_json::to_value(definition)?;
        // Flux takes an object with no observedGeneration for a healthy one.
        let status =
            &mut definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["status"];
        status["default"] = json!({"observedGeneration": -1});
        // Empty lists come back absent, which GitOps tools report as drift.
        if let Some(names) = definition["spec"]["names"].as_object_mut() {
            names.retain(|_, value| *value != json!([]));
        }
        files.push((file, serde_yaml::to_string(&definition)?));
    }
    Ok(files)
}

enum ErrorKind {
    OverLimit(Excess),
    Malformed,
    RepeatedKey,
    WrongShape,
}

/// Its `Display` may quote the document.
pub struct YamlError {
    cause: serde_yaml::Error,
    kind: ErrorKind,
    slip: Option<String>,
}

/// Reads one document, in which no mapping may have a key twice, and which must be within the limits.
pub fn from_yaml<T: DeserializeOwned>(text: &str) -> Result<T, YamlError> {
    let error = |cause, kind| YamlError { cause, kind, slip: find_slip(text) };
    let (budget, repeats_key) = (Budget::for_text(text)?, Cell::new(false));
    let survey = Survey { budget: &budget, repeats_key: &repeats_key };
    survey.deserialize(serde_yaml::Deserializer::from_str(text)).map_err(|cause| {
        match budget.excess.get() {
            Some(excess) => excess.into(),
            // The parser itself notices the depth that comes of indentation and of aliases.
            None if cause.to_string().starts_with("recursion limit exceeded") => {
                Excess::Depth { line: cause.location().map_or(1, |place| place.line()) }.into()
            }
            None => {
                error(cause, if repeats_key.get() { ErrorKind::RepeatedKey } else { ErrorKind::Malformed })
            }
        }
    })?;
    serde_yaml::from_str(text).map_err(|cause| error(cause, ErrorKind::WrongShape))
}

impl From<Excess> for YamlError {
    fn from(excess: Excess) -> Self {
        Self { cause: de::Error::custom(excess), kind: ErrorKind::OverLimit(excess), slip: None }
    }
}

/// What pasting leaves behind. It is hard to see, and the parser reports only its effects.
fn find_slip(text: &str) -> Option<String> {
    (1..).zip(text.lines()).find_map(|(number, line)| {
        let indentation = &line[..line.len() - line.trim_start().len()];
        let slip = match line {
            _ if line.starts_with("```") => "is a Markdown fence; delete it",
            _ if line.trim_start().starts_with("<<:") => {
                "has a merge key, which is not read; write the keys out"
            }
            _ if indentation.contains('\t') => "is indented with a tab; use spaces",
            _ if !indentation.is_ascii() || line.contains(":\u{a0}") => {
                "has a no-break space; use a plain one"
            }
            _ => return None,
        };
        Some(format!("line {number} {slip}"))
    })
}

impl YamlError {
    pub fn is_over_limit(&self) -> bool {
        matches!(self.kind, ErrorKind::OverLimit(_))
    }

    /// Describes the error without quoting the document, which may hold secrets.
    pub fn without_content(&self) -> String {
        if let Some(slip) = &self.slip {
            return slip.clone();
        }
        let place = self.cause.location().map_or("it".into(), |place| format!("line {}", place.line()));
        match self.kind {
            ErrorKind::OverLimit(excess) => excess.to_string(),
            ErrorKind::WrongShape => format!("{place} does not have the expected shape"),
            ErrorKind::RepeatedKey => format!("{place} repeats a key"),
            ErrorKind::Malformed => format!("{place} is not one document of plain YAML"),
        }
    }
}

impl fmt::Display for YamlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(f)?;
        self.slip.iter().try_for_each(|slip| write!(f, " ({slip})"))
    }
}

impl fmt::Debug for YamlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.without_content())
    }
}

impl std::error::Error for YamlError {}

/// Accepts any document that has no tags or repeated keys and is within its budget, and keeps none of it. A map of
/// serde's own would keep a repeated key's last value, silently.
#[derive(Clone, Copy)]
struct Survey<'a> {
    budget: &'a Budget,
    repeats_key: &'a Cell<bool>,
}

impl<'de> DeserializeSeed<'de> for Survey<'_> {
    type Value = Self;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! accept {
    ($($method:ident($($scalar:ty)?)),*) => {$(
        fn $method<E: de::Error>(self $(, _: $scalar)?) -> Result<Self, E> {
            self.budget.charge(self.budget.number_length).map(|()| self)
        }
    )*};
}

impl<'de> Visitor<'de> for Survey<'_> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value with no tag; quote one that starts with !")
    }

    accept!(visit_unit(), visit_none(), visit_bool(bool), visit_f64(f64));
    accept!(visit_i64(i64), visit_u64(u64), visit_i128(i128), visit_u128(u128));

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        self.budget.charge(text.len()).map(|()| self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        self.budget.charge::<A::Error>(0)?;
        while items.next_element_seed(self)?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        self.budget.charge::<A::Error>(0)?;
        let mut seen = HashSet::new();
        while entries.next_key_seed(NewKey { seen: &mut seen, survey: self })?.is_some() {
            entries.next_value_seed(self)?;
        }
        Ok(self)
    }
}

/// Fails while the key is being read, which gives the error that key's line.
struct NewKey<'a> {
    seen: &'a mut HashSet<String>,
    survey: Survey<'a>,
}

impl<'de> DeserializeSeed<'de> for NewKey<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for NewKey<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E: de::Error>(self, key: &str) -> Result<(), E> {
        self.survey.budget.charge::<E>(key.len())?;
        if self.seen.insert(key.into()) {
            return Ok(());
        }
        self.survey.repeats_key.set(true);
        Err(E::custom(format!("a key is repeated: {key}")))
    }
}

#[test]
fn an_error_is_described_by_its_kind_and_not_by_its_text() {
    let described = |text| from_yaml::<Vec<u8>>(text).unwrap_err().without_content();
    assert_eq!(described("a: 1\na: 2"), "line 2 repeats a key");
    assert_eq!(described("a: 1"), "line 1 does not have the expected shape");
    assert_eq!(described("a key is repeated: !tag 1"), "line 1 is not one document of plain YAML");
}
