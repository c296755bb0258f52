//! The kinds of object that the operator reads or writes.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    AccessPolicy,
    Agent,
    Sandbox,
    SecretBinding,
    Deployment,
    HttpRoute,
    Ingress,
    Namespace,
    NetworkPolicy,
    PersistentVolumeClaim,
    Pod,
    ResourceQuota,
    Secret,
    Service,
    ServiceAccount,
}

impl Kind {
    /// Returns the API version, the kind and its plural, as Kubernetes spells them.
    fn spellings(self) -> (&'static str, &'static str, &'static str) {
        const OWN: &str = "cloister.dev/v1alpha1";
        match self {
            Self::AccessPolicy => (OWN, "AccessPolicy", "accesspolicies"),
            Self::Agent => (OWN, "Agent", "agents"),
            Self::Sandbox => (OWN, "Sandbox", "sandboxes"),
            Self::SecretBinding => (OWN, "SecretBinding", "secretbindings"),
            Self::Deployment => ("apps/v1", "Deployment", "deployments"),
            Self::HttpRoute => ("gateway.networking.k8s.io/v1", "HTTPRoute", "httproutes"),
            Self::Ingress => ("networking.k8s.io/v1", "Ingress", "ingresses"),
            Self::Namespace => ("v1", "Namespace", "namespaces"),
            Self::NetworkPolicy => ("networking.k8s.io/v1", "NetworkPolicy", "networkpolicies"),
            Self::PersistentVolumeClaim => ("v1", "PersistentVolumeClaim", "persistentvolumeclaims"),
            Self::Pod => ("v1", "Pod", "pods"),
            Self::ResourceQuota => ("v1", "ResourceQuota", "resourcequotas"),
            Self::Secret => ("v1", "Secret", "secrets"),
            Self::Service => ("v1", "Service", "services"),
            Self::ServiceAccount => ("v1", "ServiceAccount", "serviceaccounts"),
        }
    }

    pub fn api_version(self) -> &'static str {
        self.spellings().0
    }

    pub fn as_str(self) -> &'static str {
        self.spellings().1
    }

    pub fn plural(self) -> &'static str {
        self.spellings().2
    }
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.as_str())
    }
}
