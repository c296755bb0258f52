//! Where a credential goes, and in which form.

use serde::{Deserialize, Serialize};

use crate::{Destination, HeaderForm, RuleSet, Traffic};

/// Puts a credential into the requests that `rules` admit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Injection {
    pub rules: RuleSet,
    /// These requests are left out, because they get the credential in another form.
    #[serde(default)]
    pub except: RuleSet,
    pub form: HeaderForm,
    pub allow_plaintext: bool,
}

impl Injection {
    pub fn new(rules: impl Into<RuleSet>, form: HeaderForm) -> Self {
        Self { rules: rules.into(), except: RuleSet::default(), form, allow_plaintext: false }
    }
}

/// Which of a credential's injections apply to a request, by position: the first for each header.
pub fn choose_injections<'a, 'b>(
    injections: &'a [Injection],
    destination: &'a Destination,
    port: u16,
    encrypted: bool,
    traffic: Traffic<'a, 'b>,
) -> impl Iterator<Item = usize> + use<'a, 'b> {
    // A TRACE is answered with a copy of the request.
    let is_trace = matches!(traffic, Traffic::Request { method, .. } | Traffic::WebSocket { method, .. } if method.eq_ignore_ascii_case("TRACE"));
    let applies = move |injection: &Injection| {
        !is_trace
            && (encrypted || injection.allow_plaintext && matches!(destination, Destination::Service(_)))
            && injection.rules.admitting(destination, port, traffic).is_some()
            && injection.except.admitting(destination, port, traffic).is_none()
    };
    (0..injections.len()).filter(move |position| {
        let header = injections[*position].form.header_name();
        let shadows =
            |earlier: &Injection| earlier.form.header_name().eq_ignore_ascii_case(header) && applies(earlier);
        applies(&injections[*position]) && !injections[..*position].iter().any(shadows)
    })
}
