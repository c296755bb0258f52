# One image holds the operator, the broker and the runner. Build it from the Dockerfile, and push it
# where your nodes can pull it.
image:
  repository: cloister
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
# Sandboxes pull the image too, so these Secrets must also exist in their namespaces.
imagePullSecrets: []

# How much the operator, brokers and gates log: error, warn, info or debug. Audit lines are written at every level.
logLevel: info

# The namespaces in which Cloister works, beside its own. They must exist. It then has no right to the Secrets or
# pods of any other. Default: every namespace.
watchNamespaces: []

# The `iss` of tokens: the URL at which verifiers reach the first port of the Service `cloister`.
# Default: http://cloister.NAMESPACE.svc.CLUSTER_DOMAIN
issuer: ""

signingKeys:
  rotateEvery: 720h
  # How long a retired key still verifies. Never less than tokenLifetime.
  gracePeriod: 24h
  # How long a key is published before it signs: the longest that any verifier caches the key set.
  publishAhead: 15m
  # Of the tokens that the `identity` source injects.
  tokenLifetime: 15m

internalCa:
  # Of the CA that issues each replica's certificate. Its root stays, and nothing restarts. At least 10s.
  rotateEvery: 2160h

api:
  # Where people reach the port `api` of the Service `cloister`, such as https://cloister.example.com.
  # Default: the Service's own name. With a kubeconfig, the CLI needs none.
  url: ""
  # A kubernetes.io/tls Secret for the host of `url`. Default: a certificate of Cloister's internal CA.
  tlsSecret: ""
  # Who may reach the API through the cluster, and log in with their kubeconfig. That takes creating a
  # CertificateSigningRequest. What they may then do follows from AccessPolicies and their own RBAC.
  kubeconfigUsers:
    - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}
  challengeLifetime: 5m
  # Of a token that asks for no lifetime, and the most that one can ask for.
  tokenDays: 1
  maxTokenDays: 90
  # Requests a second on each replica, for one address with no valid credential and for one caller.
  rateLimit: {anonymous: 50, caller: 200}
  # The ranges of the proxies in front of the API, whose X-Forwarded-For then names the client that a limit counts.
  trustedProxies: []
  # Issuers whose tokens are accepted: {issuer, audience, userClaim, allowUnverifiedEmail}. userClaim defaults to
  # email, which needs `email_verified: true`. allowUnverifiedEmail excuses a token that lacks that claim.
  oidc: []
  # Accepts a Supabase project's HS256 tokens. The key `secret` of the Secret is its JWT secret.
  supabase:
    issuer: ""
    audience: authenticated
    secretName: ""

broker:
  # PEM certificates that brokers trust for upstreams, beside the public roots: --set-file broker.extraRoots=ca.pem
  extraRoots: ""
  # The broker cuts transfers when its heap reaches half of the memory limit.
  resources:
    requests: {cpu: 10m, memory: 16Mi}
    limits: {memory: 256Mi}
  # NetworkPolicy peers that may scrape brokers on their port `metrics`. Default: nobody.
  metricsFrom: []
  # An HTTP proxy through which public hosts are reached, by CONNECT.
  upstreamProxy:
    host: ""
    port: 3128
    # A Secret in this namespace whose key `login` is USER:PASSWORD.
    loginSecret: ""
    # Hosts that are dialled directly, such as "*.example.com".
    bypass: []
    # The proxy's addresses, for the NetworkPolicy. Default: its port, at any address.
    cidrs: []

sandboxes:
  # Limits for a sandbox whose Agent sets none of that name, such as {memory: 4Gi, ephemeral-storage: 10Gi}.
  defaultLimits: {}

secrets:
  # Private ranges in which the operator may call the token endpoints that SecretBindings name. Whoever can write
  # a binding can then make it send a POST to any HTTPS server there. Default: public addresses only.
  tokenEndpointCidrs: []

cluster:
  domain: cluster.local
  # Pod, Service and node ranges that are not private addresses, so that brokers refuse them too.
  cidrs: []
  # NetworkPolicy peers that serve DNS. For NodeLocal DNSCache, add its address as an ipBlock.
  dns:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: kube-system}
      podSelector:
        matchLabels: {k8s-app: kube-dns}

metrics:
  # NetworkPolicy peers that may scrape the operator on its port `metrics`. Default: nobody.
  from: []
  # The next three need the Prometheus Operator's CRDs. `labels` are those by which your Prometheus selects them.
  serviceMonitor: {enabled: false, interval: 30s, labels: {}}
  # For brokers, which admit the peers in broker.metricsFrom. Each adds about 25 series.
  podMonitor: {enabled: false, interval: 30s, labels: {}}
  alerts: {enabled: false, labels: {}}
  # A ConfigMap, with the label that Grafana's sidecar looks for.
  dashboard: {enabled: false, labels: {grafana_dashboard: "1"}}

crds:
  # They upgrade with the chart, and stay when it is uninstalled.
  install: true

# The operator's pods. Each serves, and one leads.
replicas: 2
podDisruptionBudget:
  # Evictions take one replica at a time.
  enabled: true
# Default: on different nodes, where there are enough.
topologySpreadConstraints: []
resources:
  requests: {cpu: 20m, memory: 48Mi}
  limits: {memory: 512Mi}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
