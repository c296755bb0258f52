//! From a SecretBinding's destinations to the injections that a broker is sent.

use cloister_api::resources::{Inject, SecretBinding};
use cloister_policy::{HeaderForm, Invalid, Rule, Target, preset_injections};
use cloister_wire::Injection;
use kube::ResourceExt;

use super::{
    SpecError,
    egress::{narrowed, preset_name, service_target},
};

pub trait SecretBindingExt {
    /// Returns the injections of its `inject` entries, and then those of its preset.
    fn injections(&self) -> Result<Vec<Injection>, SpecError>;
}

impl SecretBindingExt for SecretBinding {
    fn injections(&self) -> Result<Vec<Injection>, SpecError> {
        let namespace = self.metadata.namespace.as_deref().unwrap_or_default();
        let at = |field: String| {
            move |problem| SpecError { place: format!("SecretBinding/{} {field}", self.name_any()), problem }
        };
        let mut injections = Vec::new();
        for (position, inject) in self.spec.inject.iter().flatten().enumerate() {
            injections.push(injection(inject, namespace).map_err(at(format!("inject[{position}]")))?);
        }
        if let Some(preset) = self.spec.preset {
            let mut taken = Vec::new();
            for (rules, form) in preset_injections(&preset_name(preset)).map_err(at("preset".into()))? {
                injections
                    .push(Injection { except: taken.clone().into(), ..Injection::new(rules.clone(), form) });
                taken.extend(rules);
            }
        }
        Ok(injections)
    }
}

fn injection(inject: &Inject, namespace: &str) -> Result<Injection, Invalid> {
    let form = match (&inject.bearer, &inject.basic, &inject.header) {
        (Some(_), None, None) => HeaderForm::Bearer,
        (None, None, None) if inject.sigv4.is_some() => {
            HeaderForm::Named { name: "authorization".into(), prefix: String::new() }
        }
        (None, Some(basic), None) => HeaderForm::Basic { username: basic.username.to_string() },
        (None, None, Some(header)) => HeaderForm::Named {
            name: header.name.to_ascii_lowercase(),
            prefix: header.prefix.as_deref().unwrap_or_default().into(),
        },
        _ => return Err(Invalid::new("the entry", "write exactly one of bearer, basic and header")),
    };
    let hosts = inject.hosts.iter().flatten().map(|host| host.parse().map(Target::Host));
    let targets = hosts.chain(inject.service.iter().map(|service| Ok(service_target(service, namespace))));
    let websockets = inject.websocket.map(Into::into).unwrap_or_default();
    let rules = targets
        .map(|target| {
            narrowed(target?, inject.ports.as_deref(), inject.methods.as_deref(), inject.paths.as_deref())
                .map(|rule| Rule { websockets, ..rule })
        })
        .collect::<Result<Vec<Rule>, _>>()?;
    Ok(Injection { allow_plaintext: inject.allow_plaintext == Some(true), ..Injection::new(rules, form) })
}
