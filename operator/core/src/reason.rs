//! The reasons of conditions and events. Users' scripts match them, so none is ever respelled.

macro_rules! reasons {
    (healthy: $($healthy:ident),*; troubled: $($troubled:ident),*;) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($healthy,)*
            $($troubled,)*
        }

        impl Reason {
            /// The reasons that the troubleshooting page must explain.
            pub const TROUBLED: &[Self] = &[$(Self::$troubled),*];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$healthy => stringify!($healthy),)*
                    $(Self::$troubled => stringify!($troubled),)*
                }
            }

            pub fn parse(text: &str) -> Option<Self> {
                [$(Self::$healthy),*].iter().chain(Self::TROUBLED).copied().find(|reason| reason.as_str() == text)
            }
        }
    };
}

reasons! {
    healthy:
        AgentChanged, Created, EmergencyRotation, Enforced, Idle, PodReady, ProbeBlocked, Resealed, Resolved,
        Restored, Retired, Rotated, Running, Succeeded, Suspended, TokenLifetimeRaised;
    troubled:
        AccessRevoked, AgentNotFound, BindingNotFound, BrokerFailed, BrokerOutdated, Conflict, ContainerFailed,
        EgressRefused, Evicted, Expired, ExposedChanged, ExposedTooLarge, Failed, Filling, ImagePullFailed,
        InvalidAccess, InvalidHarness, InvalidSpec, KeyRingUnreadable, MasterKeyMissing, MasterKeyUnreadable,
        MintFailed, Misplaced, MountFailed, NameTaken, NetworkPolicyNotEnforced, NoGatewayApi, NoSigningKeys,
        NotExposed, OOMKilled, OrgNotWatched, PodAltered, PodFailed, PodLost, PodSetupFailed, Probing, Progressing,
        QuotaExceeded, Refused, RequestFailed, Resuming, RollingOut, RolloutFailed, RotationDeferred,
        RotationRefused, SecretKeyNotFound, SecretNotFound, SecretSealed, SecretUnusable, ServiceNotFound,
        Starting, Suspending, UnknownRotation, Unschedulable, UserRemoved, UserRequired, UserUnconfirmed,
        VolumeLost, WriteBackFailed;
}

impl std::fmt::Display for Reason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.as_str())
    }
}
