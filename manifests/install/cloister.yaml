# Generated from charts/cloister by `make generate`.
---
# Source: cloister/templates/service.yaml
# Policies add up, so with this one no other can close the canary from this side. If one did, a sandbox
# with no fence of its own would take that for one.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cloister
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: cloister
      app.kubernetes.io/component: operator
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {protocol: TCP, port: 8080}
        - {protocol: TCP, port: 8443}
        - {protocol: TCP, port: 9443}
        - {protocol: TCP, port: 15099}

---
# Source: cloister/templates/disruption-budget.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cloister
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  # Not minAvailable, with which a single replica would hold up a node's drain for ever.
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: cloister
      app.kubernetes.io/component: operator

---
# Source: cloister/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: cloister
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
---
# Source: cloister/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: accesspolicies.cloister.dev
spec:
  group: cloister.dev
  names:
    categories:
    - cloister
    kind: AccessPolicy
    plural: accesspolicies
    singular: accesspolicy
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Status
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: An AccessPolicy says who may do what, and sets limits that no
          Agent under it can exceed.
        properties:
          spec:
            description: |-
              A policy covers its own namespace; in an org's home, the whole org; in the operator's namespace, the
              whole cluster.
            properties:
              bindings:
                description: Who has which roles, and over which resources.
                items:
                  properties:
                    project:
                      description: Limits the binding to one project of this org.
                      maxLength: 63
                      minLength: 1
                      nullable: true
                      type: string
                    roles:
                      description: owner, admin, member, or custom roles of this namespace,
                        its org or the system.
                      items:
                        maxLength: 100
                        type: string
                      maxItems: 64
                      minItems: 1
                      type: array
                    scope:
                      description: The resources for which the roles' orgfs, orgdocs
                        and envdb permissions hold.
                      properties:
                        envdb:
                          description: Tables of an environment's database. Where
                            both lists are given, both must match.
                          properties:
                            schemas:
                              description: Names, in which `*` is any text.
                              items:
                                maxLength: 512
                                minLength: 1
                                type: string
                              maxItems: 64
                              type: array
                            tables:
                              description: '`TABLE` or `SCHEMA.TABLE`, in which `*`
                                is any text.'
                              items:
                                maxLength: 512
                                minLength: 1
                                type: string
                              maxItems: 64
                              type: array
                          type: object
                        orgdocs:
                          description: Paths of the org's documents.
                          properties:
                            allowPrefixes:
                              description: |-
                                `/a` covers `/a` and `/a/x`; `/a/` only what is under it. With a star, the whole path must match:
                                `*` within a segment, `**` across segments.
                              items:
                                maxLength: 512
                                minLength: 1
                                type: string
                              maxItems: 64
                              type: array
                            readOnlyPrefixes:
                              description: Paths as in `allowPrefixes`, for reading
                                only. It takes nothing away from `allowPrefixes`.
                              items:
                                maxLength: 512
                                minLength: 1
                                type: string
                              maxItems: 64
                              type: array
                          type: object
                        orgfs:
                          description: Paths of the org's file system.
                          properties:
                            allowPrefixes:
                              description: |-
                                `/a` covers `/a` and `/a/x`; `/a/` only what is under it. With a star, the whole path must match:
                                `*` within a segment, `**` across segments.
                              items:
                                maxLength: 512
                                minLength: 1
                                type: string
                              maxItems: 64
                              type: array
                            readOnlyPrefixes:
                              description: Paths as in `allowPrefixes`, for reading
                                only. It takes nothing away from `allowPrefixes`.
                              items:
                                maxLength: 512
                                minLength: 1
                                type: string
                              maxItems: 64
                              type: array
                          type: object
                      type: object
                    subject:
                      properties:
                        id:
                          maxLength: 254
                          pattern: ^[!-~]+$
                          type: string
                        type:
                          enum:
                          - user
                          - group
                          - service_principal
                          type: string
                      required:
                      - id
                      - type
                      type: object
                  required:
                  - roles
                  - subject
                  type: object
                maxItems: 4096
                type: array
              egress:
                description: Guardrails over every Agent that the policy covers. They
                  never allow anything by themselves.
                nullable: true
                properties:
                  deny:
                    description: Refused, whatever an Agent allows.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address
                        range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed
                            names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length,
                              such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com
                              or *.npmjs.org: no scheme, port or path (those go in
                              ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service
                              with its name and namespace'
                            rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                        methods:
                          description: 'HTTP methods. Default: all.'
                          items:
                            maxLength: 32
                            type: string
                            x-kubernetes-validations:
                            - message: write an HTTP method in capitals, such as GET
                              rule: self.matches('^[A-Z-]+$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        paths:
                          description: 'Whole paths, where `*` is any text within
                            a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has
                                no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows,
                            and every port in one that denies.'
                          items:
                            maximum: 65535
                            minimum: 1
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package
                            registries are read-only.
                          enum:
                          - github
                          - npm
                          - pypi
                          - crates
                          - go
                          - debian
                          - anthropic
                          - openai
                          - gemini
                          - null
                          nullable: true
                          type: string
                        rateLimit:
                          description: Beyond this rate a request gets 429 with Retry-After.
                            Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker
                                reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000
                              minimum: 1
                              type: integer
                          required:
                          - per
                          - requests
                          type: object
                        service:
                          description: A Service in this cluster.
                          nullable: true
                          properties:
                            name:
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - name
                          type: object
                        tls:
                          description: |-
                            `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
                            than HTTP. No credential can then be added. Default: `Intercept`.
                          enum:
                          - Intercept
                          - Passthrough
                          - null
                          nullable: true
                          type: string
                        websocket:
                          description: |-
                            With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
                            be sent. Default: `true`, except for the read-only hosts of a preset.
                          nullable: true
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of host, service, cidr and preset;
                          for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr),
                          has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths
                          and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths)
                          || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths;
                          to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods)
                          || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove
                          either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods)
                          || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough,
                          so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls)
                          || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                    x-kubernetes-validations:
                    - message: a deny rule refuses all that it matches, so remove
                        tls and rateLimit, or move the rule to the list that allows
                      rule: self.all(rule, !has(rule.tls) && !has(rule.rateLimit))
                    - message: 'a deny rule refuses all that it matches, so remove
                        websocket; to refuse only WebSockets, write websocket: false
                        in the list that allows'
                      rule: self.all(rule, !has(rule.websocket))
                  limitTo:
                    description: |-
                      When present, traffic must match one of these as well as one of its Agent's. An empty list
                      lets nothing pass.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address
                        range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed
                            names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length,
                              such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com
                              or *.npmjs.org: no scheme, port or path (those go in
                              ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service
                              with its name and namespace'
                            rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                        methods:
                          description: 'HTTP methods. Default: all.'
                          items:
                            maxLength: 32
                            type: string
                            x-kubernetes-validations:
                            - message: write an HTTP method in capitals, such as GET
                              rule: self.matches('^[A-Z-]+$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        paths:
                          description: 'Whole paths, where `*` is any text within
                            a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has
                                no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows,
                            and every port in one that denies.'
                          items:
                            maximum: 65535
                            minimum: 1
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package
                            registries are read-only.
                          enum:
                          - github
                          - npm
                          - pypi
                          - crates
                          - go
                          - debian
                          - anthropic
                          - openai
                          - gemini
                          - null
                          nullable: true
                          type: string
                        rateLimit:
                          description: Beyond this rate a request gets 429 with Retry-After.
                            Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker
                                reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000
                              minimum: 1
                              type: integer
                          required:
                          - per
                          - requests
                          type: object
                        service:
                          description: A Service in this cluster.
                          nullable: true
                          properties:
                            name:
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - name
                          type: object
                        tls:
                          description: |-
                            `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
                            than HTTP. No credential can then be added. Default: `Intercept`.
                          enum:
                          - Intercept
                          - Passthrough
                          - null
                          nullable: true
                          type: string
                        websocket:
                          description: |-
                            With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
                            be sent. Default: `true`, except for the read-only hosts of a preset.
                          nullable: true
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of host, service, cidr and preset;
                          for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr),
                          has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths
                          and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths)
                          || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths;
                          to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods)
                          || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove
                          either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods)
                          || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough,
                          so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls)
                          || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                type: object
              groups:
                description: Sets of users and service principals, for bindings to
                  name.
                items:
                  properties:
                    description:
                      maxLength: 500
                      nullable: true
                      type: string
                    displayName:
                      maxLength: 100
                      minLength: 1
                      nullable: true
                      type: string
                    members:
                      description: Users and service principals.
                      items:
                        properties:
                          id:
                            maxLength: 254
                            pattern: ^[!-~]+$
                            type: string
                          type:
                            enum:
                            - user
                            - group
                            - service_principal
                            type: string
                        required:
                        - id
                        - type
                        type: object
                      maxItems: 4096
                      type: array
                    name:
                      description: A name of lower-case letters, digits, dashes and
                        underscores.
                      maxLength: 100
                      pattern: ^[a-z0-9][a-z0-9_-]*$
                      type: string
                  required:
                  - name
                  type: object
                maxItems: 1024
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              members:
                description: People, their base roles and the keys with which they
                  log in.
                items:
                  properties:
                    nostrKeys:
                      description: Public keys in hex or as npub, each with an optional
                        label after a space.
                      items:
                        maxLength: 256
                        type: string
                      maxItems: 32
                      type: array
                    role:
                      description: The member's role. Without one, the entry only
                        lists keys.
                      enum:
                      - member
                      - admin
                      - owner
                      - null
                      nullable: true
                      type: string
                    sshKeys:
                      description: Lines of .pub files. A key counts only for what
                        is granted in this namespace or under it.
                      items:
                        maxLength: 4096
                        type: string
                      maxItems: 32
                      type: array
                    user:
                      description: An email address, or the name by which Kubernetes
                        knows the user.
                      maxLength: 254
                      pattern: ^[!-~]+$
                      type: string
                  required:
                  - user
                  type: object
                maxItems: 4096
                type: array
                x-kubernetes-list-map-keys:
                - user
                x-kubernetes-list-type: map
              roles:
                description: Custom roles. They only add to a base role.
                items:
                  properties:
                    description:
                      maxLength: 500
                      nullable: true
                      type: string
                    name:
                      description: A name of lower-case letters, digits, dashes and
                        underscores.
                      maxLength: 100
                      pattern: ^[a-z0-9][a-z0-9_-]*$
                      type: string
                    permissions:
                      items:
                        enum:
                        - agents:read
                        - agents:write
                        - agents:admin
                        - builds:read
                        - builds:write
                        - builds:admin
                        - chat:write
                        - cloud_fs:read
                        - cloud_fs:write
                        - cloud_fs:admin
                        - endpoints:read
                        - endpoints:write
                        - envdb:read
                        - envdb:write
                        - envs:read
                        - envs:write
                        - envs:admin
                        - events:read
                        - events:write
                        - integrations:read
                        - integrations:write
                        - jobs:read
                        - jobs:write
                        - jobs:harness_override
                        - jobs:admin
                        - notifications:send
                        - orgdocs:read
                        - orgdocs:write
                        - orgdocs:admin
                        - orgfs:read
                        - orgfs:write
                        - orgfs:admin
                        - orgs:read
                        - orgs:create
                        - orgs:members:read
                        - orgs:write
                        - orgs:invite
                        - orgs:admin
                        - pipelines:read
                        - pipelines:write
                        - pipelines:admin
                        - projects:read
                        - projects:create
                        - projects:write
                        - projects:admin
                        - releases:read
                        - releases:write
                        - releases:admin
                        - secrets:read
                        - secrets:write
                        - secrets:admin
                        - system:read
                        - system:admin
                        - threads:read
                        - threads:write
                        - threads:admin
                        - workflows:read
                        - workflows:write
                        type: string
                      maxItems: 64
                      minItems: 1
                      type: array
                    scope:
                      description: 'A `project` role holds in one project: this namespace,
                        or the one that its binding names.'
                      enum:
                      - org
                      - project
                      type: string
                  required:
                  - name
                  - permissions
                  - scope
                  type: object
                maxItems: 1024
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
            type: object
          status:
            default:
              observedGeneration: -1
            nullable: true
            properties:
              conditions:
                description: |-
                  Ready, and while it is false Reconciling (it will recover by itself) or Stalled (it needs a change).
                  A Sandbox also has Fenced and SecretsResolved, and Drifted while its pod is older than its Agent.
                  An Agent with a pool also has Warm.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed.  If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              lastValid:
                description: What the policy granted when it last had no fault. While
                  it has one, it grants no more than this.
                nullable: true
                properties:
                  digests:
                    description: A digest of each role, key, membership and binding,
                      in base64.
                    type: string
                  version:
                    description: The format of `digests`. One that the operator does
                      not know counts as empty.
                    format: int32
                    type: integer
                required:
                - digests
                - version
                type: object
              observedGeneration:
                description: The generation of the spec that this status describes;
                  -1 until the operator has seen the object.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: AccessPolicy
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: cloister/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: agents.cloister.dev
spec:
  group: cloister.dev
  names:
    categories:
    - cloister
    kind: Agent
    plural: agents
    singular: agent
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.image
      name: Image
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Status
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: An Agent says what runs in a sandbox, and what it may touch.
        properties:
          spec:
            description: |-
              What runs, and what it may touch. Changes to `egress` and `secrets` reach running sandboxes at once;
              the rest applies to the next Sandbox, and to one that resumes.
            properties:
              affinity:
                description: Affinity is a group of affinity scheduling rules.
                nullable: true
                properties:
                  nodeAffinity:
                    description: Describes node affinity scheduling rules for the
                      pod.
                    properties:
                      preferredDuringSchedulingIgnoredDuringExecution:
                        description: The scheduler will prefer to schedule pods to
                          nodes that satisfy the affinity expressions specified by
                          this field, but it may choose a node that violates one or
                          more of the expressions. The node that is most preferred
                          is the one with the greatest sum of weights, i.e. for each
                          node that meets all of the scheduling requirements (resource
                          request, requiredDuringScheduling affinity expressions,
                          etc.), compute a sum by iterating through the elements of
                          this field and adding "weight" to the sum if the node matches
                          the corresponding matchExpressions; the node(s) with the
                          highest sum are the most preferred.
                        items:
                          description: An empty preferred scheduling term matches
                            all objects with implicit weight 0 (i.e. it's a no-op).
                            A null preferred scheduling term matches no objects (i.e.
                            is also a no-op).
                          properties:
                            preference:
                              description: A node selector term, associated with the
                                corresponding weight.
                              properties:
                                matchExpressions:
                                  description: A list of node selector requirements
                                    by node's labels.
                                  items:
                                    description: A node selector requirement is a
                                      selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector
                                          applies to.
                                        type: string
                                      operator:
                                        description: Represents a key's relationship
                                          to a set of values. Valid operators are
                                          In, NotIn, Exists, DoesNotExist. Gt, and
                                          Lt.
                                        type: string
                                      values:
                                        description: An array of string values. If
                                          the operator is In or NotIn, the values
                                          array must be non-empty. If the operator
                                          is Exists or DoesNotExist, the values array
                                          must be empty. If the operator is Gt or
                                          Lt, the values array must have a single
                                          element, which will be interpreted as an
                                          integer. This array is replaced during a
                                          strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchFields:
                                  description: A list of node selector requirements
                                    by node's fields.
                                  items:
                                    description: A node selector requirement is a
                                      selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector
                                          applies to.
                                        type: string
                                      operator:
                                        description: Represents a key's relationship
                                          to a set of values. Valid operators are
                                          In, NotIn, Exists, DoesNotExist. Gt, and
                                          Lt.
                                        type: string
                                      values:
                                        description: An array of string values. If
                                          the operator is In or NotIn, the values
                                          array must be non-empty. If the operator
                                          is Exists or DoesNotExist, the values array
                                          must be empty. If the operator is Gt or
                                          Lt, the values array must have a single
                                          element, which will be interpreted as an
                                          integer. This array is replaced during a
                                          strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                              type: object
                            weight:
                              description: Weight associated with matching the corresponding
                                nodeSelectorTerm, in the range 1-100.
                              format: int32
                              type: integer
                          required:
                          - preference
                          - weight
                          type: object
                        type: array
                      requiredDuringSchedulingIgnoredDuringExecution:
                        description: If the affinity requirements specified by this
                          field are not met at scheduling time, the pod will not be
                          scheduled onto the node. If the affinity requirements specified
                          by this field cease to be met at some point during pod execution
                          (e.g. due to an update), the system may or may not try to
                          eventually evict the pod from its node.
                        properties:
                          nodeSelectorTerms:
                            description: Required. A list of node selector terms.
                              The terms are ORed.
                            items:
                              description: A null or empty node selector term matches
                                no objects. The requirements of them are ANDed. The
                                TopologySelectorTerm type implements a subset of the
                                NodeSelectorTerm.
                              properties:
                                matchExpressions:
                                  description: A list of node selector requirements
                                    by node's labels.
                                  items:
                                    description: A node selector requirement is a
                                      selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector
                                          applies to.
                                        type: string
                                      operator:
                                        description: Represents a key's relationship
                                          to a set of values. Valid operators are
                                          In, NotIn, Exists, DoesNotExist. Gt, and
                                          Lt.
                                        type: string
                                      values:
                                        description: An array of string values. If
                                          the operator is In or NotIn, the values
                                          array must be non-empty. If the operator
                                          is Exists or DoesNotExist, the values array
                                          must be empty. If the operator is Gt or
                                          Lt, the values array must have a single
                                          element, which will be interpreted as an
                                          integer. This array is replaced during a
                                          strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchFields:
                                  description: A list of node selector requirements
                                    by node's fields.
                                  items:
                                    description: A node selector requirement is a
                                      selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector
                                          applies to.
                                        type: string
                                      operator:
                                        description: Represents a key's relationship
                                          to a set of values. Valid operators are
                                          In, NotIn, Exists, DoesNotExist. Gt, and
                                          Lt.
                                        type: string
                                      values:
                                        description: An array of string values. If
                                          the operator is In or NotIn, the values
                                          array must be non-empty. If the operator
                                          is Exists or DoesNotExist, the values array
                                          must be empty. If the operator is Gt or
                                          Lt, the values array must have a single
                                          element, which will be interpreted as an
                                          integer. This array is replaced during a
                                          strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                              type: object
                            type: array
                        required:
                        - nodeSelectorTerms
                        type: object
                    type: object
                  podAffinity:
                    description: Describes pod affinity scheduling rules (e.g. co-locate
                      this pod in the same node, zone, etc. as some other pod(s)).
                    properties:
                      preferredDuringSchedulingIgnoredDuringExecution:
                        description: The scheduler will prefer to schedule pods to
                          nodes that satisfy the affinity expressions specified by
                          this field, but it may choose a node that violates one or
                          more of the expressions. The node that is most preferred
                          is the one with the greatest sum of weights, i.e. for each
                          node that meets all of the scheduling requirements (resource
                          request, requiredDuringScheduling affinity expressions,
                          etc.), compute a sum by iterating through the elements of
                          this field and adding "weight" to the sum if the node has
                          pods which matches the corresponding podAffinityTerm; the
                          node(s) with the highest sum are the most preferred.
                        items:
                          description: The weights of all of the matched WeightedPodAffinityTerm
                            fields are added per-node to find the most preferred node(s)
                          properties:
                            podAffinityTerm:
                              description: Required. A pod affinity term, associated
                                with the corresponding weight.
                              properties:
                                labelSelector:
                                  description: A label query over a set of resources,
                                    in this case pods. If it's null, this PodAffinityTerm
                                    matches with no Pods.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label
                                        selector requirements. The requirements are
                                        ANDed.
                                      items:
                                        description: A label selector requirement
                                          is a selector that contains values, a key,
                                          and an operator that relates the key and
                                          values.
                                        properties:
                                          key:
                                            description: key is the label key that
                                              the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's
                                              relationship to a set of values. Valid
                                              operators are In, NotIn, Exists and
                                              DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string
                                              values. If the operator is In or NotIn,
                                              the values array must be non-empty.
                                              If the operator is Exists or DoesNotExist,
                                              the values array must be empty. This
                                              array is replaced during a strategic
                                              merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value}
                                        pairs. A single {key,value} in the matchLabels
                                        map is equivalent to an element of matchExpressions,
                                        whose key field is "key", the operator is
                                        "In", and the values array contains only "value".
                                        The requirements are ANDed.
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  description: MatchLabelKeys is a set of pod label
                                    keys to select which pods will be taken into consideration.
                                    The keys are used to lookup values from the incoming
                                    pod labels, those key-value labels are merged
                                    with `labelSelector` as `key in (value)` to select
                                    the group of existing pods which pods will be
                                    taken into consideration for the incoming pod's
                                    pod (anti) affinity. Keys that don't exist in
                                    the incoming pod labels will be ignored. The default
                                    value is empty. The same key is forbidden to exist
                                    in both matchLabelKeys and labelSelector. Also,
                                    matchLabelKeys cannot be set when labelSelector
                                    isn't set.
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  description: MismatchLabelKeys is a set of pod label
                                    keys to select which pods will be taken into consideration.
                                    The keys are used to lookup values from the incoming
                                    pod labels, those key-value labels are merged
                                    with `labelSelector` as `key notin (value)` to
                                    select the group of existing pods which pods will
                                    be taken into consideration for the incoming pod's
                                    pod (anti) affinity. Keys that don't exist in
                                    the incoming pod labels will be ignored. The default
                                    value is empty. The same key is forbidden to exist
                                    in both mismatchLabelKeys and labelSelector. Also,
                                    mismatchLabelKeys cannot be set when labelSelector
                                    isn't set.
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  description: A label query over the set of namespaces
                                    that the term applies to. The term is applied
                                    to the union of the namespaces selected by this
                                    field and the ones listed in the namespaces field.
                                    null selector and null or empty namespaces list
                                    means "this pod's namespace". An empty selector
                                    ({}) matches all namespaces.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label
                                        selector requirements. The requirements are
                                        ANDed.
                                      items:
                                        description: A label selector requirement
                                          is a selector that contains values, a key,
                                          and an operator that relates the key and
                                          values.
                                        properties:
                                          key:
                                            description: key is the label key that
                                              the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's
                                              relationship to a set of values. Valid
                                              operators are In, NotIn, Exists and
                                              DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string
                                              values. If the operator is In or NotIn,
                                              the values array must be non-empty.
                                              If the operator is Exists or DoesNotExist,
                                              the values array must be empty. This
                                              array is replaced during a strategic
                                              merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value}
                                        pairs. A single {key,value} in the matchLabels
                                        map is equivalent to an element of matchExpressions,
                                        whose key field is "key", the operator is
                                        "In", and the values array contains only "value".
                                        The requirements are ANDed.
                                      type: object
                                  type: object
                                namespaces:
                                  description: namespaces specifies a static list
                                    of namespace names that the term applies to. The
                                    term is applied to the union of the namespaces
                                    listed in this field and the ones selected by
                                    namespaceSelector. null or empty namespaces list
                                    and null namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  description: This pod should be co-located (affinity)
                                    or not co-located (anti-affinity) with the pods
                                    matching the labelSelector in the specified namespaces,
                                    where co-located is defined as running on a node
                                    whose value of the label with key topologyKey
                                    matches that of any node on which any of the selected
                                    pods is running. Empty topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            weight:
                              description: weight associated with matching the corresponding
                                podAffinityTerm, in the range 1-100.
                              format: int32
                              type: integer
                          required:
                          - podAffinityTerm
                          - weight
                          type: object
                        type: array
                      requiredDuringSchedulingIgnoredDuringExecution:
                        description: If the affinity requirements specified by this
                          field are not met at scheduling time, the pod will not be
                          scheduled onto the node. If the affinity requirements specified
                          by this field cease to be met at some point during pod execution
                          (e.g. due to a pod label update), the system may or may
                          not try to eventually evict the pod from its node. When
                          there are multiple elements, the lists of nodes corresponding
                          to each podAffinityTerm are intersected, i.e. all terms
                          must be satisfied.
                        items:
                          description: Defines a set of pods (namely those matching
                            the labelSelector relative to the given namespace(s))
                            that this pod should be co-located (affinity) or not co-located
                            (anti-affinity) with, where co-located is defined as running
                            on a node whose value of the label with key <topologyKey>
                            matches that of any node on which a pod of the set of
                            pods is running
                          properties:
                            labelSelector:
                              description: A label query over a set of resources,
                                in this case pods. If it's null, this PodAffinityTerm
                                matches with no Pods.
                              properties:
                                matchExpressions:
                                  description: matchExpressions is a list of label
                                    selector requirements. The requirements are ANDed.
                                  items:
                                    description: A label selector requirement is a
                                      selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: key is the label key that the
                                          selector applies to.
                                        type: string
                                      operator:
                                        description: operator represents a key's relationship
                                          to a set of values. Valid operators are
                                          In, NotIn, Exists and DoesNotExist.
                                        type: string
                                      values:
                                        description: values is an array of string
                                          values. If the operator is In or NotIn,
                                          the values array must be non-empty. If the
                                          operator is Exists or DoesNotExist, the
                                          values array must be empty. This array is
                                          replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: matchLabels is a map of {key,value}
                                    pairs. A single {key,value} in the matchLabels
                                    map is equivalent to an element of matchExpressions,
                                    whose key field is "key", the operator is "In",
                                    and the values array contains only "value". The
                                    requirements are ANDed.
                                  type: object
                              type: object
                            matchLabelKeys:
                              description: MatchLabelKeys is a set of pod label keys
                                to select which pods will be taken into consideration.
                                The keys are used to lookup values from the incoming
                                pod labels, those key-value labels are merged with
                                `labelSelector` as `key in (value)` to select the
                                group of existing pods which pods will be taken into
                                consideration for the incoming pod's pod (anti) affinity.
                                Keys that don't exist in the incoming pod labels will
                                be ignored. The default value is empty. The same key
                                is forbidden to exist in both matchLabelKeys and labelSelector.
                                Also, matchLabelKeys cannot be set when labelSelector
                                isn't set.
                              items:
                                type: string
                              type: array
                            mismatchLabelKeys:
                              description: MismatchLabelKeys is a set of pod label
                                keys to select which pods will be taken into consideration.
                                The keys are used to lookup values from the incoming
                                pod labels, those key-value labels are merged with
                                `labelSelector` as `key notin (value)` to select the
                                group of existing pods which pods will be taken into
                                consideration for the incoming pod's pod (anti) affinity.
                                Keys that don't exist in the incoming pod labels will
                                be ignored. The default value is empty. The same key
                                is forbidden to exist in both mismatchLabelKeys and
                                labelSelector. Also, mismatchLabelKeys cannot be set
                                when labelSelector isn't set.
                              items:
                                type: string
                              type: array
                            namespaceSelector:
                              description: A label query over the set of namespaces
                                that the term applies to. The term is applied to the
                                union of the namespaces selected by this field and
                                the ones listed in the namespaces field. null selector
                                and null or empty namespaces list means "this pod's
                                namespace". An empty selector ({}) matches all namespaces.
                              properties:
                                matchExpressions:
                                  description: matchExpressions is a list of label
                                    selector requirements. The requirements are ANDed.
                                  items:
                                    description: A label selector requirement is a
                                      selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: key is the label key that the
                                          selector applies to.
                                        type: string
                                      operator:
                                        description: operator represents a key's relationship
                                          to a set of values. Valid operators are
                                          In, NotIn, Exists and DoesNotExist.
                                        type: string
                                      values:
                                        description: values is an array of string
                                          values. If the operator is In or NotIn,
                                          the values array must be non-empty. If the
                                          operator is Exists or DoesNotExist, the
                                          values array must be empty. This array is
                                          replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: matchLabels is a map of {key,value}
                                    pairs. A single {key,value} in the matchLabels
                                    map is equivalent to an element of matchExpressions,
                                    whose key field is "key", the operator is "In",
                                    and the values array contains only "value". The
                                    requirements are ANDed.
                                  type: object
                              type: object
                            namespaces:
                              description: namespaces specifies a static list of namespace
                                names that the term applies to. The term is applied
                                to the union of the namespaces listed in this field
                                and the ones selected by namespaceSelector. null or
                                empty namespaces list and null namespaceSelector means
                                "this pod's namespace".
                              items:
                                type: string
                              type: array
                            topologyKey:
                              description: This pod should be co-located (affinity)
                                or not co-located (anti-affinity) with the pods matching
                                the labelSelector in the specified namespaces, where
                                co-located is defined as running on a node whose value
                                of the label with key topologyKey matches that of
                                any node on which any of the selected pods is running.
                                Empty topologyKey is not allowed.
                              type: string
                          required:
                          - topologyKey
                          type: object
                        type: array
                    type: object
                  podAntiAffinity:
                    description: Describes pod anti-affinity scheduling rules (e.g.
                      avoid putting this pod in the same node, zone, etc. as some
                      other pod(s)).
                    properties:
                      preferredDuringSchedulingIgnoredDuringExecution:
                        description: The scheduler will prefer to schedule pods to
                          nodes that satisfy the anti-affinity expressions specified
                          by this field, but it may choose a node that violates one
                          or more of the expressions. The node that is most preferred
                          is the one with the greatest sum of weights, i.e. for each
                          node that meets all of the scheduling requirements (resource
                          request, requiredDuringScheduling anti-affinity expressions,
                          etc.), compute a sum by iterating through the elements of
                          this field and adding "weight" to the sum if the node has
                          pods which matches the corresponding podAffinityTerm; the
                          node(s) with the highest sum are the most preferred.
                        items:
                          description: The weights of all of the matched WeightedPodAffinityTerm
                            fields are added per-node to find the most preferred node(s)
                          properties:
                            podAffinityTerm:
                              description: Required. A pod affinity term, associated
                                with the corresponding weight.
                              properties:
                                labelSelector:
                                  description: A label query over a set of resources,
                                    in this case pods. If it's null, this PodAffinityTerm
                                    matches with no Pods.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label
                                        selector requirements. The requirements are
                                        ANDed.
                                      items:
                                        description: A label selector requirement
                                          is a selector that contains values, a key,
                                          and an operator that relates the key and
                                          values.
                                        properties:
                                          key:
                                            description: key is the label key that
                                              the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's
                                              relationship to a set of values. Valid
                                              operators are In, NotIn, Exists and
                                              DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string
                                              values. If the operator is In or NotIn,
                                              the values array must be non-empty.
                                              If the operator is Exists or DoesNotExist,
                                              the values array must be empty. This
                                              array is replaced during a strategic
                                              merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value}
                                        pairs. A single {key,value} in the matchLabels
                                        map is equivalent to an element of matchExpressions,
                                        whose key field is "key", the operator is
                                        "In", and the values array contains only "value".
                                        The requirements are ANDed.
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  description: MatchLabelKeys is a set of pod label
                                    keys to select which pods will be taken into consideration.
                                    The keys are used to lookup values from the incoming
                                    pod labels, those key-value labels are merged
                                    with `labelSelector` as `key in (value)` to select
                                    the group of existing pods which pods will be
                                    taken into consideration for the incoming pod's
                                    pod (anti) affinity. Keys that don't exist in
                                    the incoming pod labels will be ignored. The default
                                    value is empty. The same key is forbidden to exist
                                    in both matchLabelKeys and labelSelector. Also,
                                    matchLabelKeys cannot be set when labelSelector
                                    isn't set.
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  description: MismatchLabelKeys is a set of pod label
                                    keys to select which pods will be taken into consideration.
                                    The keys are used to lookup values from the incoming
                                    pod labels, those key-value labels are merged
                                    with `labelSelector` as `key notin (value)` to
                                    select the group of existing pods which pods will
                                    be taken into consideration for the incoming pod's
                                    pod (anti) affinity. Keys that don't exist in
                                    the incoming pod labels will be ignored. The default
                                    value is empty. The same key is forbidden to exist
                                    in both mismatchLabelKeys and labelSelector. Also,
                                    mismatchLabelKeys cannot be set when labelSelector
                                    isn't set.
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  description: A label query over the set of namespaces
                                    that the term applies to. The term is applied
                                    to the union of the namespaces selected by this
                                    field and the ones listed in the namespaces field.
                                    null selector and null or empty namespaces list
                                    means "this pod's namespace". An empty selector
                                    ({}) matches all namespaces.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label
                                        selector requirements. The requirements are
                                        ANDed.
                                      items:
                                        description: A label selector requirement
                                          is a selector that contains values, a key,
                                          and an operator that relates the key and
                                          values.
                                        properties:
                                          key:
                                            description: key is the label key that
                                              the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's
                                              relationship to a set of values. Valid
                                              operators are In, NotIn, Exists and
                                              DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string
                                              values. If the operator is In or NotIn,
                                              the values array must be non-empty.
                                              If the operator is Exists or DoesNotExist,
                                              the values array must be empty. This
                                              array is replaced during a strategic
                                              merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value}
                                        pairs. A single {key,value} in the matchLabels
                                        map is equivalent to an element of matchExpressions,
                                        whose key field is "key", the operator is
                                        "In", and the values array contains only "value".
                                        The requirements are ANDed.
                                      type: object
                                  type: object
                                namespaces:
                                  description: namespaces specifies a static list
                                    of namespace names that the term applies to. The
                                    term is applied to the union of the namespaces
                                    listed in this field and the ones selected by
                                    namespaceSelector. null or empty namespaces list
                                    and null namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  description: This pod should be co-located (affinity)
                                    or not co-located (anti-affinity) with the pods
                                    matching the labelSelector in the specified namespaces,
                                    where co-located is defined as running on a node
                                    whose value of the label with key topologyKey
                                    matches that of any node on which any of the selected
                                    pods is running. Empty topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            weight:
                              description: weight associated with matching the corresponding
                                podAffinityTerm, in the range 1-100.
                              format: int32
                              type: integer
                          required:
                          - podAffinityTerm
                          - weight
                          type: object
                        type: array
                      requiredDuringSchedulingIgnoredDuringExecution:
                        description: If the anti-affinity requirements specified by
                          this field are not met at scheduling time, the pod will
                          not be scheduled onto the node. If the anti-affinity requirements
                          specified by this field cease to be met at some point during
                          pod execution (e.g. due to a pod label update), the system
                          may or may not try to eventually evict the pod from its
                          node. When there are multiple elements, the lists of nodes
                          corresponding to each podAffinityTerm are intersected, i.e.
                          all terms must be satisfied.
                        items:
                          description: Defines a set of pods (namely those matching
                            the labelSelector relative to the given namespace(s))
                            that this pod should be co-located (affinity) or not co-located
                            (anti-affinity) with, where co-located is defined as running
                            on a node whose value of the label with key <topologyKey>
                            matches that of any node on which a pod of the set of
                            pods is running
                          properties:
                            labelSelector:
                              description: A label query over a set of resources,
                                in this case pods. If it's null, this PodAffinityTerm
                                matches with no Pods.
                              properties:
                                matchExpressions:
                                  description: matchExpressions is a list of label
                                    selector requirements. The requirements are ANDed.
                                  items:
                                    description: A label selector requirement is a
                                      selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: key is the label key that the
                                          selector applies to.
                                        type: string
                                      operator:
                                        description: operator represents a key's relationship
                                          to a set of values. Valid operators are
                                          In, NotIn, Exists and DoesNotExist.
                                        type: string
                                      values:
                                        description: values is an array of string
                                          values. If the operator is In or NotIn,
                                          the values array must be non-empty. If the
                                          operator is Exists or DoesNotExist, the
                                          values array must be empty. This array is
                                          replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: matchLabels is a map of {key,value}
                                    pairs. A single {key,value} in the matchLabels
                                    map is equivalent to an element of matchExpressions,
                                    whose key field is "key", the operator is "In",
                                    and the values array contains only "value". The
                                    requirements are ANDed.
                                  type: object
                              type: object
                            matchLabelKeys:
                              description: MatchLabelKeys is a set of pod label keys
                                to select which pods will be taken into consideration.
                                The keys are used to lookup values from the incoming
                                pod labels, those key-value labels are merged with
                                `labelSelector` as `key in (value)` to select the
                                group of existing pods which pods will be taken into
                                consideration for the incoming pod's pod (anti) affinity.
                                Keys that don't exist in the incoming pod labels will
                                be ignored. The default value is empty. The same key
                                is forbidden to exist in both matchLabelKeys and labelSelector.
                                Also, matchLabelKeys cannot be set when labelSelector
                                isn't set.
                              items:
                                type: string
                              type: array
                            mismatchLabelKeys:
                              description: MismatchLabelKeys is a set of pod label
                                keys to select which pods will be taken into consideration.
                                The keys are used to lookup values from the incoming
                                pod labels, those key-value labels are merged with
                                `labelSelector` as `key notin (value)` to select the
                                group of existing pods which pods will be taken into
                                consideration for the incoming pod's pod (anti) affinity.
                                Keys that don't exist in the incoming pod labels will
                                be ignored. The default value is empty. The same key
                                is forbidden to exist in both mismatchLabelKeys and
                                labelSelector. Also, mismatchLabelKeys cannot be set
                                when labelSelector isn't set.
                              items:
                                type: string
                              type: array
                            namespaceSelector:
                              description: A label query over the set of namespaces
                                that the term applies to. The term is applied to the
                                union of the namespaces selected by this field and
                                the ones listed in the namespaces field. null selector
                                and null or empty namespaces list means "this pod's
                                namespace". An empty selector ({}) matches all namespaces.
                              properties:
                                matchExpressions:
                                  description: matchExpressions is a list of label
                                    selector requirements. The requirements are ANDed.
                                  items:
                                    description: A label selector requirement is a
                                      selector that contains values, a key, and an
                                      operator that relates the key and values.
                                    properties:
                                      key:
                                        description: key is the label key that the
                                          selector applies to.
                                        type: string
                                      operator:
                                        description: operator represents a key's relationship
                                          to a set of values. Valid operators are
                                          In, NotIn, Exists and DoesNotExist.
                                        type: string
                                      values:
                                        description: values is an array of string
                                          values. If the operator is In or NotIn,
                                          the values array must be non-empty. If the
                                          operator is Exists or DoesNotExist, the
                                          values array must be empty. This array is
                                          replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: matchLabels is a map of {key,value}
                                    pairs. A single {key,value} in the matchLabels
                                    map is equivalent to an element of matchExpressions,
                                    whose key field is "key", the operator is "In",
                                    and the values array contains only "value". The
                                    requirements are ANDed.
                                  type: object
                              type: object
                            namespaces:
                              description: namespaces specifies a static list of namespace
                                names that the term applies to. The term is applied
                                to the union of the namespaces listed in this field
                                and the ones selected by namespaceSelector. null or
                                empty namespaces list and null namespaceSelector means
                                "this pod's namespace".
                              items:
                                type: string
                              type: array
                            topologyKey:
                              description: This pod should be co-located (affinity)
                                or not co-located (anti-affinity) with the pods matching
                                the labelSelector in the specified namespaces, where
                                co-located is defined as running on a node whose value
                                of the label with key topologyKey matches that of
                                any node on which any of the selected pods is running.
                                Empty topologyKey is not allowed.
                              type: string
                          required:
                          - topologyKey
                          type: object
                        type: array
                    type: object
                type: object
              command:
                description: The command of a Sandbox that has none of its own. It
                  is not run by a shell.
                items:
                  type: string
                maxItems: 1024
                minItems: 1
                nullable: true
                type: array
              egress:
                description: 'What a sandbox may reach. Default: nothing.'
                nullable: true
                properties:
                  allow:
                    description: The first rule that matches decides.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address
                        range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed
                            names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length,
                              such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com
                              or *.npmjs.org: no scheme, port or path (those go in
                              ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service
                              with its name and namespace'
                            rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                        methods:
                          description: 'HTTP methods. Default: all.'
                          items:
                            maxLength: 32
                            type: string
                            x-kubernetes-validations:
                            - message: write an HTTP method in capitals, such as GET
                              rule: self.matches('^[A-Z-]+$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        paths:
                          description: 'Whole paths, where `*` is any text within
                            a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has
                                no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows,
                            and every port in one that denies.'
                          items:
                            maximum: 65535
                            minimum: 1
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package
                            registries are read-only.
                          enum:
                          - github
                          - npm
                          - pypi
                          - crates
                          - go
                          - debian
                          - anthropic
                          - openai
                          - gemini
                          - null
                          nullable: true
                          type: string
                        rateLimit:
                          description: Beyond this rate a request gets 429 with Retry-After.
                            Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker
                                reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000
                              minimum: 1
                              type: integer
                          required:
                          - per
                          - requests
                          type: object
                        service:
                          description: A Service in this cluster.
                          nullable: true
                          properties:
                            name:
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - name
                          type: object
                        tls:
                          description: |-
                            `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
                            than HTTP. No credential can then be added. Default: `Intercept`.
                          enum:
                          - Intercept
                          - Passthrough
                          - null
                          nullable: true
                          type: string
                        websocket:
                          description: |-
                            With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
                            be sent. Default: `true`, except for the read-only hosts of a preset.
                          nullable: true
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of host, service, cidr and preset;
                          for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr),
                          has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths
                          and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths)
                          || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths;
                          to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods)
                          || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove
                          either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods)
                          || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough,
                          so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls)
                          || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                  broker:
                    description: |-
                      Where the broker runs. `Sidecar` needs NET_ADMIN for its first moment; `Pod` needs no privilege.
                      Default: `Auto`, which is `Pod` under Pod Security baseline or restricted or with a runtime class.
                    enum:
                    - Auto
                    - Sidecar
                    - Pod
                    - null
                    nullable: true
                    type: string
                  deny:
                    description: Wins over `allow`.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address
                        range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed
                            names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length,
                              such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com
                              or *.npmjs.org: no scheme, port or path (those go in
                              ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service
                              with its name and namespace'
                            rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                        methods:
                          description: 'HTTP methods. Default: all.'
                          items:
                            maxLength: 32
                            type: string
                            x-kubernetes-validations:
                            - message: write an HTTP method in capitals, such as GET
                              rule: self.matches('^[A-Z-]+$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        paths:
                          description: 'Whole paths, where `*` is any text within
                            a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has
                                no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows,
                            and every port in one that denies.'
                          items:
                            maximum: 65535
                            minimum: 1
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package
                            registries are read-only.
                          enum:
                          - github
                          - npm
                          - pypi
                          - crates
                          - go
                          - debian
                          - anthropic
                          - openai
                          - gemini
                          - null
                          nullable: true
                          type: string
                        rateLimit:
                          description: Beyond this rate a request gets 429 with Retry-After.
                            Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker
                                reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000
                              minimum: 1
                              type: integer
                          required:
                          - per
                          - requests
                          type: object
                        service:
                          description: A Service in this cluster.
                          nullable: true
                          properties:
                            name:
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - name
                          type: object
                        tls:
                          description: |-
                            `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
                            than HTTP. No credential can then be added. Default: `Intercept`.
                          enum:
                          - Intercept
                          - Passthrough
                          - null
                          nullable: true
                          type: string
                        websocket:
                          description: |-
                            With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
                            be sent. Default: `true`, except for the read-only hosts of a preset.
                          nullable: true
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of host, service, cidr and preset;
                          for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr),
                          has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths
                          and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths)
                          || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths;
                          to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods)
                          || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove
                          either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods)
                          || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough,
                          so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls)
                          || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                    x-kubernetes-validations:
                    - message: a deny rule refuses all that it matches, so remove
                        tls and rateLimit, or move the rule to the list that allows
                      rule: self.all(rule, !has(rule.tls) && !has(rule.rateLimit))
                    - message: 'a deny rule refuses all that it matches, so remove
                        websocket; to refuse only WebSockets, write websocket: false
                        in the list that allows'
                      rule: self.all(rule, !has(rule.websocket))
                  mode:
                    description: |-
                      `Audit` lets public hosts that `allow` lacks through, and records them. `deny` rules and
                      AccessPolicies still hold. Default: `Enforce`.
                    enum:
                    - Enforce
                    - Audit
                    - null
                    nullable: true
                    type: string
                type: object
              env:
                description: Variables for the command, beside the image's own.
                items:
                  properties:
                    name:
                      maxLength: 128
                      type: string
                      x-kubernetes-validations:
                      - message: write a variable's name in letters, digits and underscores,
                          such as GITHUB_TOKEN
                        rule: self.matches(r'^[A-Za-z_]\w*$')
                      - message: names that start with CLOISTER_ are reserved; choose
                          another
                        rule: '!self.startsWith(''CLOISTER_'')'
                    value:
                      description: |-
                        Taken as written, except that `${secret.KEY}` makes KEY required and becomes its placeholder, or
                        its value if its binding has `exposeTo: [Sandbox]`.
                      maxLength: 65536
                      nullable: true
                      type: string
                  required:
                  - name
                  type: object
                maxItems: 256
                nullable: true
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              harness:
                description: The coding agent that a Sandbox's `prompt` is given to.
                nullable: true
                properties:
                  args:
                    description: Further flags for the program, after Cloister's.
                    items:
                      maxLength: 4096
                      type: string
                    maxItems: 64
                    nullable: true
                    type: array
                  baseUrl:
                    description: A gateway in place of the vendor's API. For codex
                      it includes the /v1.
                    maxLength: 1024
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write a URL that starts with https:// and has no user
                        name or fragment, such as https://auth.example.com/token
                      rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                  instructions:
                    description: Markdown that follows the security policy in CLAUDE.md,
                      AGENTS.md or GEMINI.md.
                    maxLength: 32768
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: front matter is data, so only YAML is read, never JavaScript;
                        open it with --- alone
                      rule: '!self.matches(r''(?i)^\x{feff}?---[ \t]*[a-xz]'')'
                  model:
                    description: 'Default: the program''s own choice.'
                    maxLength: 512
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write one word of printable ASCII, with no space or
                        line break
                      rule: self.matches('^[!-~]+$')
                  name:
                    description: |-
                      `claude` (or `mclaude`) and `zai` run Claude Code, `codex` Codex, and `gemini` the Gemini CLI. The
                      program must be in the image. Its key becomes required, and `egress` must allow its API.
                    enum:
                    - claude
                    - mclaude
                    - zai
                    - codex
                    - gemini
                    type: string
                  output:
                    description: '`Text` (the default) prints the answer, `Json` the
                      program''s own events, one a line.'
                    enum:
                    - Text
                    - Json
                    - null
                    nullable: true
                    type: string
                  program:
                    description: 'A wrapper or another path, which takes the same
                      arguments. Default: claude, codex or gemini.'
                    maxLength: 512
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write one word of printable ASCII, with no space or
                        line break
                      rule: self.matches('^[!-~]+$')
                  skills:
                    items:
                      properties:
                        markdown:
                          description: 'Its SKILL.md: YAML front matter with a `description`,
                            then the steps.'
                          maxLength: 32768
                          type: string
                          x-kubernetes-validations:
                          - message: front matter is data, so only YAML is read, never
                              JavaScript; open it with --- alone
                            rule: '!self.matches(r''(?i)^\x{feff}?---[ \t]*[a-xz]'')'
                        name:
                          maxLength: 63
                          type: string
                          x-kubernetes-validations:
                          - message: write the name alone, in lower-case letters,
                              digits and dashes, such as search
                            rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                      required:
                      - markdown
                      - name
                      type: object
                    maxItems: 32
                    nullable: true
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                required:
                - name
                type: object
              image:
                description: Any Linux image. It runs as user 1000 with a read-only
                  root; its entry point is not used.
                maxLength: 512
                type: string
                x-kubernetes-validations:
                - message: write an image reference with no space or line break, such
                    as example.com/acme/coder:1.4
                  rule: self.matches('^[!-~]+$')
              imagePullPolicy:
                enum:
                - Always
                - IfNotPresent
                - Never
                - null
                nullable: true
                type: string
              imagePullSecrets:
                items:
                  description: LocalObjectReference contains enough information to
                    let you locate the referenced object inside the same namespace.
                  properties:
                    name:
                      description: 'Name of the referent. This field is effectively
                        required, but due to backwards compatibility is allowed to
                        be empty. Instances of this type with an empty value here
                        are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names'
                      type: string
                  required:
                  - name
                  type: object
                maxItems: 32
                nullable: true
                type: array
              ingress:
                description: 'The way in: a gate, behind the Service NAME-gate. With
                  no `auth` it answers 401.'
                nullable: true
                properties:
                  auth:
                    description: |-
                      The authenticator chain. Its entries are tried in order: each accepts, rejects, or leaves the request
                      to the next. With none left, or none written, the answer is 401.
                    items:
                      properties:
                        cloister:
                          description: A token from `cloister auth token --agent`.
                            Only this entry makes the caller a Cloister user.
                          nullable: true
                          properties:
                            permission:
                              description: What its holder must be allowed in this
                                project, such as threads:write.
                              enum:
                              - agents:read
                              - agents:write
                              - agents:admin
                              - builds:read
                              - builds:write
                              - builds:admin
                              - chat:write
                              - cloud_fs:read
                              - cloud_fs:write
                              - cloud_fs:admin
                              - endpoints:read
                              - endpoints:write
                              - envdb:read
                              - envdb:write
                              - envs:read
                              - envs:write
                              - envs:admin
                              - events:read
                              - events:write
                              - integrations:read
                              - integrations:write
                              - jobs:read
                              - jobs:write
                              - jobs:harness_override
                              - jobs:admin
                              - notifications:send
                              - orgdocs:read
                              - orgdocs:write
                              - orgdocs:admin
                              - orgfs:read
                              - orgfs:write
                              - orgfs:admin
                              - orgs:read
                              - orgs:create
                              - orgs:members:read
                              - orgs:write
                              - orgs:invite
                              - orgs:admin
                              - pipelines:read
                              - pipelines:write
                              - pipelines:admin
                              - projects:read
                              - projects:create
                              - projects:write
                              - projects:admin
                              - releases:read
                              - releases:write
                              - releases:admin
                              - secrets:read
                              - secrets:write
                              - secrets:admin
                              - system:read
                              - system:admin
                              - threads:read
                              - threads:write
                              - threads:admin
                              - workflows:read
                              - workflows:write
                              type: string
                            requireGateToken:
                              description: Refuses the API tokens of bots, jobs and
                                service principals too. A person's login is always
                                refused.
                              nullable: true
                              type: boolean
                          required:
                          - permission
                          type: object
                        external:
                          description: A server of your own decides.
                          nullable: true
                          properties:
                            path:
                              description: 'Default: /.'
                              maxLength: 256
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a path in letters, digits, dashes,
                                  underscores and dots, with no last slash, such as
                                  /hooks/deploy
                                rule: self.matches(r'^(/|(/[\w-][\w.-]*)+)$')
                            port:
                              description: 'Default: 80.'
                              maximum: 65535
                              minimum: 1
                              nullable: true
                              type: integer
                            service:
                              description: A Service in this namespace that speaks
                                plain HTTP.
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - service
                          type: object
                        httpBasic:
                          description: A shared user name and password.
                          nullable: true
                          properties:
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo:
                                [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits
                                  and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved;
                                  choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                            username:
                              maxLength: 256
                              type: string
                              x-kubernetes-validations:
                              - message: write printable ASCII with no colon or line
                                  break, such as x-access-token
                                rule: self.matches('^[ -9;-~]*$')
                          required:
                          - secret
                          - username
                          type: object
                        jwtEcdsa:
                          description: A bearer JWT signed with one known key.
                          nullable: true
                          properties:
                            algorithm:
                              description: 'Default: ES256.'
                              enum:
                              - ES256
                              - ES384
                              - ES512
                              - null
                              nullable: true
                              type: string
                            audiences:
                              description: Its `aud` must have one of these.
                              items:
                                maxLength: 512
                                type: string
                                x-kubernetes-validations:
                                - message: write the name by which the service knows
                                    itself, with no space or line break, such as https://api.example.com
                                  rule: self.matches('^[!-~]+$')
                              maxItems: 16
                              minItems: 1
                              type: array
                            claims:
                              additionalProperties:
                                items:
                                  maxLength: 512
                                  type: string
                                maxItems: 64
                                type: array
                              description: Each of these claims must be, or be a list
                                that has, one of its values.
                              maxProperties: 16
                              nullable: true
                              type: object
                            clockSkewSeconds:
                              description: 'Allowed on `exp` and `nbf`. Default: 30.'
                              format: int32
                              maximum: 300
                              minimum: 0
                              nullable: true
                              type: integer
                            issuer:
                              maxLength: 512
                              type: string
                              x-kubernetes-validations:
                              - message: write one word of printable ASCII, with no
                                  space or line break
                                rule: self.matches('^[!-~]+$')
                            publicKey:
                              description: The public key in PEM, from BEGIN PUBLIC
                                KEY.
                              maxLength: 1024
                              type: string
                            subjects:
                              description: 'Its whole `sub` must match one of these,
                                where `*` stands for any text. Default: any.'
                              items:
                                maxLength: 512
                                type: string
                              maxItems: 64
                              nullable: true
                              type: array
                          required:
                          - audiences
                          - issuer
                          - publicKey
                          type: object
                        jwtHmac:
                          description: A bearer JWT signed with a shared secret.
                          nullable: true
                          properties:
                            algorithm:
                              description: 'Default: HS256.'
                              enum:
                              - HS256
                              - HS384
                              - HS512
                              - null
                              nullable: true
                              type: string
                            audiences:
                              description: Its `aud` must have one of these.
                              items:
                                maxLength: 512
                                type: string
                                x-kubernetes-validations:
                                - message: write the name by which the service knows
                                    itself, with no space or line break, such as https://api.example.com
                                  rule: self.matches('^[!-~]+$')
                              maxItems: 16
                              minItems: 1
                              type: array
                            claims:
                              additionalProperties:
                                items:
                                  maxLength: 512
                                  type: string
                                maxItems: 64
                                type: array
                              description: Each of these claims must be, or be a list
                                that has, one of its values.
                              maxProperties: 16
                              nullable: true
                              type: object
                            clockSkewSeconds:
                              description: 'Allowed on `exp` and `nbf`. Default: 30.'
                              format: int32
                              maximum: 300
                              minimum: 0
                              nullable: true
                              type: integer
                            issuer:
                              maxLength: 512
                              type: string
                              x-kubernetes-validations:
                              - message: write one word of printable ASCII, with no
                                  space or line break
                                rule: self.matches('^[!-~]+$')
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo:
                                [Gate]`, whose value has 32 bytes or more.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits
                                  and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved;
                                  choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                            subjects:
                              description: 'Its whole `sub` must match one of these,
                                where `*` stands for any text. Default: any.'
                              items:
                                maxLength: 512
                                type: string
                              maxItems: 64
                              nullable: true
                              type: array
                          required:
                          - audiences
                          - issuer
                          - secret
                          type: object
                        localDev:
                          description: A client on the gate's own loopback, as through
                            `kubectl port-forward`.
                          nullable: true
                          type: object
                        none:
                          description: Admits everybody.
                          nullable: true
                          type: object
                        oidc:
                          description: A bearer JWT from an issuer that publishes
                            its keys.
                          nullable: true
                          properties:
                            audiences:
                              description: Its `aud` must have one of these.
                              items:
                                maxLength: 512
                                type: string
                                x-kubernetes-validations:
                                - message: write the name by which the service knows
                                    itself, with no space or line break, such as https://api.example.com
                                  rule: self.matches('^[!-~]+$')
                              maxItems: 16
                              minItems: 1
                              type: array
                            claims:
                              additionalProperties:
                                items:
                                  maxLength: 512
                                  type: string
                                maxItems: 64
                                type: array
                              description: Each of these claims must be, or be a list
                                that has, one of its values.
                              maxProperties: 16
                              nullable: true
                              type: object
                            clockSkewSeconds:
                              description: 'Allowed on `exp` and `nbf`. Default: 30.'
                              format: int32
                              maximum: 300
                              minimum: 0
                              nullable: true
                              type: integer
                            discoveryUrl:
                              description: 'Default: ISSUER/.well-known/openid-configuration.'
                              maxLength: 1024
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a URL that starts with https:// and
                                  has no user name or fragment, such as https://auth.example.com/token
                                rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                            issuer:
                              description: The issuer, exactly as in its tokens' `iss`.
                              maxLength: 512
                              type: string
                              x-kubernetes-validations:
                              - message: write a URL that starts with https:// and
                                  has no query, such as https://accounts.example.com,
                                  or Cloister's own issuer
                                rule: self.matches(r'^(https://[\w.:\[\]-]+(/[!$->@-~]*)?|http://cloister\.[\w.-]+)$')
                            subjects:
                              description: 'Its whole `sub` must match one of these,
                                where `*` stands for any text. Default: any.'
                              items:
                                maxLength: 512
                                type: string
                              maxItems: 64
                              nullable: true
                              type: array
                          required:
                          - audiences
                          - issuer
                          type: object
                        placeholder:
                          description: Rejects everybody, and says that auth has yet
                            to be set up.
                          nullable: true
                          type: object
                        signIn:
                          description: Browsers sign in with an OpenID provider, and
                            must be members of the org.
                          nullable: true
                          properties:
                            clientId:
                              description: The id of a client whose redirect URI is
                                URL/auth/callback.
                              maxLength: 512
                              type: string
                              x-kubernetes-validations:
                              - message: write one word of printable ASCII, with no
                                  space or line break
                                rule: self.matches('^[!-~]+$')
                            clientSecret:
                              description: |-
                                The key of a SecretBinding with `exposeTo: [SignIn]`, whose `inject` names the issuer's token endpoint.
                                Absent for a public client.
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits
                                  and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved;
                                  choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                            issuer:
                              maxLength: 1024
                              type: string
                              x-kubernetes-validations:
                              - message: write a URL that starts with https:// and
                                  has no user name or fragment, such as https://auth.example.com/token
                                rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                            role:
                              description: 'The lowest role in the org that is let
                                in. Default: member.'
                              enum:
                              - member
                              - admin
                              - owner
                              - null
                              nullable: true
                              type: string
                            scopes:
                              description: 'Default: openid, email and profile.'
                              items:
                                maxLength: 512
                                type: string
                                x-kubernetes-validations:
                                - message: write one word of printable ASCII, with
                                    no space or line break
                                  rule: self.matches('^[!-~]+$')
                              maxItems: 16
                              minItems: 1
                              nullable: true
                              type: array
                          required:
                          - clientId
                          - issuer
                          type: object
                        vercelOidc:
                          description: A bearer JWT that Vercel gave a deployment.
                          nullable: true
                          properties:
                            environment:
                              description: 'The environment of your own project. Default:
                                production.'
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write one name in letters, digits, dashes,
                                  underscores and dots, with no colon or star
                                rule: self.matches(r'^[\w.-]+$')
                            projectId:
                              description: Your own project, such as prj_123. Only
                                its tokens can stand for a user, by `external_sub`.
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write one name in letters, digits, dashes,
                                  underscores and dots, with no colon or star
                                rule: self.matches(r'^[\w.-]+$')
                            subjects:
                              description: Other projects whose deployments may call.
                              items:
                                properties:
                                  environment:
                                    description: production (the default), preview,
                                      development, or `*` for any.
                                    enum:
                                    - production
                                    - preview
                                    - development
                                    - '*'
                                    nullable: true
                                    type: string
                                  projectName:
                                    maxLength: 128
                                    type: string
                                    x-kubernetes-validations:
                                    - message: write one name in letters, digits,
                                        dashes, underscores and dots, with no colon
                                        or star
                                      rule: self.matches(r'^[\w.-]+$')
                                  teamSlug:
                                    maxLength: 128
                                    type: string
                                    x-kubernetes-validations:
                                    - message: write one name in letters, digits,
                                        dashes, underscores and dots, with no colon
                                        or star
                                      rule: self.matches(r'^[\w.-]+$')
                                required:
                                - projectName
                                - teamSlug
                                type: object
                              maxItems: 64
                              minItems: 1
                              nullable: true
                              type: array
                          type: object
                          x-kubernetes-validations:
                          - message: 'say whose tokens count: write projectId, subjects
                              or both'
                            rule: has(self.projectId) || has(self.subjects)
                      type: object
                      x-kubernetes-validations:
                      - message: 'write exactly one of httpBasic, jwtHmac, jwtEcdsa,
                          oidc, vercelOidc, cloister, external, signIn, localDev:
                          {}, placeholder: {} and none: {}'
                        rule: '[has(self.httpBasic), has(self.jwtHmac), has(self.jwtEcdsa),
                          has(self.oidc), has(self.vercelOidc), has(self.cloister),
                          has(self.external), has(self.signIn), has(self.localDev),
                          has(self.placeholder), has(self.none)].exists_one(x, x)'
                    maxItems: 16
                    nullable: true
                    type: array
                  channels:
                    description: Webhooks, each on a path of its own, where its signature
                      counts in place of `auth`.
                    items:
                      properties:
                        allowFrom:
                          description: |-
                            The sender's id, such as github:583231, must match one of these, where `*` stands for any text.
                            Default: any. A bot starts a session only by a pattern with no `*`, or with `:bot:`.
                          items:
                            maxLength: 512
                            type: string
                          maxItems: 256
                          nullable: true
                          type: array
                        delegated:
                          description: A server of your own checks each delivery.
                          nullable: true
                          properties:
                            path:
                              description: 'Default: /.'
                              maxLength: 256
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a path in letters, digits, dashes,
                                  underscores and dots, with no last slash, such as
                                  /hooks/deploy
                                rule: self.matches(r'^(/|(/[\w-][\w.-]*)+)$')
                            port:
                              description: 'Default: 80.'
                              maximum: 65535
                              minimum: 1
                              nullable: true
                              type: integer
                            service:
                              description: A Service in this namespace that speaks
                                plain HTTP.
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - service
                          type: object
                        github:
                          description: Verifies GitHub's deliveries with the webhook's
                            secret.
                          nullable: true
                          properties:
                            events:
                              description: 'The events to accept, such as issues.
                                Others are acknowledged and dropped. Default: all.'
                              items:
                                maxLength: 128
                                type: string
                                x-kubernetes-validations:
                                - message: write one name in letters, digits, dashes,
                                    underscores and dots, with no colon or star
                                  rule: self.matches(r'^[\w.-]+$')
                              maxItems: 64
                              minItems: 1
                              nullable: true
                              type: array
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo:
                                [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits
                                  and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved;
                                  choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                          required:
                          - secret
                          type: object
                        hmac:
                          description: Any sender that puts an HMAC of the body in
                            a header.
                          nullable: true
                          properties:
                            algorithm:
                              description: 'Default: SHA256.'
                              enum:
                              - SHA1
                              - SHA256
                              - SHA512
                              - null
                              nullable: true
                              type: string
                            encoding:
                              description: 'Default: Hex.'
                              enum:
                              - Hex
                              - Base64
                              - null
                              nullable: true
                              type: string
                            header:
                              description: The one with the signature.
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write the header's name alone, with no colon,
                                  space or line break, such as x-api-key
                                rule: self.matches(r'^[\w.-]+$')
                              - message: this header steers the connection and cannot
                                  carry a credential; name the one that the service
                                  documents, such as x-api-key
                                rule: '!(self.lowerAscii() in [''host'', ''connection'',
                                  ''content-length'', ''transfer-encoding'', ''te'',
                                  ''trailer'', ''upgrade'', ''keep-alive'', ''expect'',
                                  ''accept-encoding'', ''proxy-authorization'', ''proxy-connection''])'
                            idPointer:
                              description: Where a JSON body has the delivery's id,
                                by which a replay is known, such as /id.
                              maxLength: 256
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a JSON pointer, which starts with a
                                  slash, such as /actor/id
                                rule: self.startsWith('/')
                            prefix:
                              description: What comes before the signature, such as
                                `sha256=`.
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write printable ASCII on one line, with no
                                  line break, such as 'Token '
                                rule: self.matches('^[ -~]*$')
                            principalPointer:
                              description: Where a JSON body names its sender, such
                                as /actor/id.
                              maxLength: 256
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a JSON pointer, which starts with a
                                  slash, such as /actor/id
                                rule: self.startsWith('/')
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo:
                                [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits
                                  and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved;
                                  choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                            timestampHeader:
                              description: A header with the Unix time in seconds.
                                The signature is then of TIME.BODY, and holds for
                                5 minutes.
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the header's name alone, with no colon,
                                  space or line break, such as x-api-key
                                rule: self.matches(r'^[\w.-]+$')
                              - message: this header steers the connection and cannot
                                  carry a credential; name the one that the service
                                  documents, such as x-api-key
                                rule: '!(self.lowerAscii() in [''host'', ''connection'',
                                  ''content-length'', ''transfer-encoding'', ''te'',
                                  ''trailer'', ''upgrade'', ''keep-alive'', ''expect'',
                                  ''accept-encoding'', ''proxy-authorization'', ''proxy-connection''])'
                          required:
                          - header
                          - secret
                          type: object
                        path:
                          description: 'Default: /eve/v1/ and the kind, such as /eve/v1/slack.'
                          maxLength: 256
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a path in letters, digits, dashes, underscores
                              and dots, with no last slash, such as /hooks/deploy
                            rule: self.matches(r'^(/|(/[\w-][\w.-]*)+)$')
                        slack:
                          description: Verifies Slack's requests with the app's signing
                            secret.
                          nullable: true
                          properties:
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo:
                                [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits
                                  and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved;
                                  choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                          required:
                          - secret
                          type: object
                        telegram:
                          description: Verifies Telegram's updates with the `secret_token`
                            of setWebhook.
                          nullable: true
                          properties:
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo:
                                [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits
                                  and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved;
                                  choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                          required:
                          - secret
                          type: object
                        twilio:
                          description: Verifies Twilio's requests with the account's
                            auth token.
                          nullable: true
                          properties:
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo:
                                [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits
                                  and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved;
                                  choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                          required:
                          - secret
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of slack, github, twilio, telegram,
                          hmac and delegated
                        rule: '[has(self.slack), has(self.github), has(self.twilio),
                          has(self.telegram), has(self.hmac), has(self.delegated)].exists_one(x,
                          x)'
                      - message: anybody can text a number, so twilio needs allowFrom,
                          such as ['twilio:+15551234567'] or ['*']
                        rule: '!has(self.twilio) || has(self.allowFrom)'
                      - message: the gate keeps /auth, /eve/v1/health and /eve/v1/session
                          for itself; choose another path
                        rule: '!has(self.path) || !(self.path.lowerAscii() + ''/'').matches(''^/(auth|eve/v1/(health|session))/'')'
                    maxItems: 16
                    nullable: true
                    type: array
                  ipAllowList:
                    description: 'The only clients that are served. Default: all.'
                    items:
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: write a network address and its prefix length, such
                          as 10.0.5.0/24, or 10.0.5.7/32 for one host
                        rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                    maxItems: 256
                    nullable: true
                    type: array
                  replicas:
                    description: 'The number of the gate''s replicas. Default: 1.'
                    format: int32
                    maximum: 32
                    minimum: 1
                    nullable: true
                    type: integer
                  route:
                    description: Leads the host of `url` to the gate's Service.
                    nullable: true
                    properties:
                      httpRoute:
                        description: An HTTPRoute of the Gateway API.
                        nullable: true
                        properties:
                          gateway:
                            description: The Gateway's name.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                          gatewayNamespace:
                            description: 'The Gateway''s namespace. Default: this
                              one.'
                            maxLength: 63
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: write the name alone, in lower-case letters,
                                digits and dashes, such as search
                              rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          sectionName:
                            description: 'One of its listeners. Default: all.'
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - gateway
                        type: object
                      ingress:
                        description: An Ingress.
                        nullable: true
                        properties:
                          className:
                            description: 'Default: the cluster''s.'
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                          tlsSecretName:
                            description: The certificate for the host.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        type: object
                    type: object
                    x-kubernetes-validations:
                    - message: write exactly one of ingress and httpRoute
                      rule: has(self.ingress) != has(self.httpRoute)
                  sessions:
                    nullable: true
                    properties:
                      access:
                        description: 'Who may use a session: its `Initiator` (the
                          default), or `Anyone` whom `auth` admits and who has its
                          id.'
                        enum:
                        - Initiator
                        - Anyone
                        - null
                        nullable: true
                        type: string
                      idleTimeout:
                        description: 'If there is no runtime, a session''s Sandbox
                          is suspended after this long with no turn. Default: 10m.'
                        maxLength: 24
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write whole hours, minutes and seconds, such as
                            90s, 15m, 1h30m or 168h
                          rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
                      limit:
                        description: 'If there is no runtime, at most this many sessions
                          may exist. Default: 100.'
                        format: int32
                        maximum: 10000
                        minimum: 1
                        nullable: true
                        type: integer
                      ttl:
                        description: 'If there is no runtime, a session''s Sandbox
                          is deleted this long after its start. Default: 24h.'
                        maxLength: 24
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write whole hours, minutes and seconds, such as
                            90s, 15m, 1h30m or 168h
                          rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
                    type: object
                    x-kubernetes-validations:
                    - message: idleTimeout must be at least 1s
                      rule: '!has(self.idleTimeout) || self.idleTimeout.matches(''[1-9]'')'
                  trustedProxies:
                    description: 'The peers whose X-Forwarded-For is believed. Default:
                      none.'
                    items:
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: write a network address and its prefix length, such
                          as 10.0.5.0/24, or 10.0.5.7/32 for one host
                        rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                    maxItems: 64
                    nullable: true
                    type: array
                  url:
                    description: Where the public reaches the gate. No request's Host
                      header is ever trusted in its place.
                    maxLength: 270
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write https:// and a host name in lower case, with
                        no path or last slash, such as https://coder.example.com
                      rule: self.matches(r'^https://([a-z0-9-]+\.)*[a-z][a-z0-9-]*(:\d{1,5})?$')
                type: object
                x-kubernetes-validations:
                - message: none admits everybody, so write it only as the last entry
                    of auth
                  rule: '!has(self.auth) || !self.auth.exists(entry, has(entry.none))
                    || (self.auth.exists_one(entry, has(entry.none)) && has(self.auth[size(self.auth)
                    - 1].none))'
                - message: write at most one signIn entry
                  rule: '!has(self.auth) || self.auth.filter(entry, has(entry.signIn)).size()
                    <= 1'
                - message: route, signIn and twilio need url, such as https://coder.example.com
                  rule: has(self.url) || !has(self.route) && (!has(self.auth) || !self.auth.exists(entry,
                    has(entry.signIn))) && (!has(self.channels) || !self.channels.exists(channel,
                    has(channel.twilio)))
              nodeSelector:
                additionalProperties:
                  type: string
                nullable: true
                type: object
              permissions:
                description: |-
                  The permissions of the job token, with which a sandbox calls Cloister's API. It never has more than
                  the Sandbox's user, or with no user a member of this project. Absent: there is no token, and no way to
                  the API.
                items:
                  enum:
                  - agents:read
                  - agents:write
                  - agents:admin
                  - builds:read
                  - builds:write
                  - builds:admin
                  - chat:write
                  - cloud_fs:read
                  - cloud_fs:write
                  - cloud_fs:admin
                  - endpoints:read
                  - endpoints:write
                  - envdb:read
                  - envdb:write
                  - envs:read
                  - envs:write
                  - envs:admin
                  - events:read
                  - events:write
                  - integrations:read
                  - integrations:write
                  - jobs:read
                  - jobs:write
                  - jobs:harness_override
                  - jobs:admin
                  - notifications:send
                  - orgdocs:read
                  - orgdocs:write
                  - orgdocs:admin
                  - orgfs:read
                  - orgfs:write
                  - orgfs:admin
                  - orgs:read
                  - orgs:create
                  - orgs:members:read
                  - orgs:write
                  - orgs:invite
                  - orgs:admin
                  - pipelines:read
                  - pipelines:write
                  - pipelines:admin
                  - projects:read
                  - projects:create
                  - projects:write
                  - projects:admin
                  - releases:read
                  - releases:write
                  - releases:admin
                  - secrets:read
                  - secrets:write
                  - secrets:admin
                  - system:read
                  - system:admin
                  - threads:read
                  - threads:write
                  - threads:admin
                  - workflows:read
                  - workflows:write
                  type: string
                maxItems: 64
                nullable: true
                type: array
                x-kubernetes-list-type: set
              podMetadata:
                description: Labels and annotations for the pod that runs the command.
                  Keys under cloister.dev/ are ignored.
                nullable: true
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    nullable: true
                    type: object
                  labels:
                    additionalProperties:
                      type: string
                    nullable: true
                    type: object
                type: object
              resources:
                description: The resources of the container that runs the command.
                  The chart may have default limits.
                nullable: true
                properties:
                  claims:
                    description: |-
                      Claims lists the names of resources, defined in spec.resourceClaims, that are used by this container.

                      This is an alpha field and requires enabling the DynamicResourceAllocation feature gate.

                      This field is immutable. It can only be set for containers.
                    items:
                      description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                      properties:
                        name:
                          description: Name must match the name of one entry in pod.spec.resourceClaims
                            of the Pod where this field is used. It makes that resource
                            available inside a container.
                          type: string
                        request:
                          description: Request is the name chosen for a request in
                            the referenced claim. If empty, everything from the claim
                            is made available, otherwise only the result of this request.
                          type: string
                      required:
                      - name
                      type: object
                    type: array
                  limits:
                    additionalProperties:
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: write a quantity that is not negative, such as 2Gi
                          or 512Mi for bytes (no B), and 2 or 500m for cpu
                        rule: 'type(self) == int ? self >= 0 : isQuantity(self) &&
                          !self.startsWith(''-'')'
                    description: The most that the container may use.
                    maxProperties: 10
                    type: object
                    x-kubernetes-validations:
                    - message: a resource's name is misspelt; write cpu, memory, ephemeral-storage,
                        hugepages-SIZE, or a device such as nvidia.com/gpu
                      rule: self.all(name, name in ['cpu', 'memory', 'ephemeral-storage']
                        || name.startsWith('hugepages-') || name.contains('/'))
                    - fieldPath: '[''memory'']'
                      message: that is under a megabyte, since m is a thousandth and
                        a bare number is bytes; write a unit such as Mi, as in 512Mi
                      rule: '!(''memory'' in self) || [(type(self[''memory'']) ==
                        int ? double(self[''memory'']) : isQuantity(self[''memory''])
                        ? quantity(self[''memory'']).asApproximateFloat() : -1.0)].all(n,
                        n <= 0.0 || n >= 1e6)'
                    - fieldPath: '[''ephemeral-storage'']'
                      message: that is under a megabyte, since m is a thousandth and
                        a bare number is bytes; write a unit such as Mi, as in 512Mi
                      rule: '!(''ephemeral-storage'' in self) || [(type(self[''ephemeral-storage''])
                        == int ? double(self[''ephemeral-storage'']) : isQuantity(self[''ephemeral-storage''])
                        ? quantity(self[''ephemeral-storage'']).asApproximateFloat()
                        : -1.0)].all(n, n <= 0.0 || n >= 1e6)'
                  requests:
                    additionalProperties:
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: write a quantity that is not negative, such as 2Gi
                          or 512Mi for bytes (no B), and 2 or 500m for cpu
                        rule: 'type(self) == int ? self >= 0 : isQuantity(self) &&
                          !self.startsWith(''-'')'
                    description: 'What a node sets aside for it. Default: the limit.'
                    maxProperties: 10
                    type: object
                    x-kubernetes-validations:
                    - message: a resource's name is misspelt; write cpu, memory, ephemeral-storage,
                        hugepages-SIZE, or a device such as nvidia.com/gpu
                      rule: self.all(name, name in ['cpu', 'memory', 'ephemeral-storage']
                        || name.startsWith('hugepages-') || name.contains('/'))
                type: object
                x-kubernetes-validations:
                - fieldPath: .requests['memory']
                  message: it is above limits.memory; lower the request, or raise
                    the limit
                  rule: '!(has(self.requests) && ''memory'' in self.requests && has(self.limits)
                    && ''memory'' in self.limits) || [(type(self.limits[''memory''])
                    == int ? double(self.limits[''memory'']) : isQuantity(self.limits[''memory''])
                    ? quantity(self.limits[''memory'']).asApproximateFloat() : -1.0)].all(limit,
                    limit < 0.0 || (type(self.requests[''memory'']) == int ? double(self.requests[''memory''])
                    : isQuantity(self.requests[''memory'']) ? quantity(self.requests[''memory'']).asApproximateFloat()
                    : -1.0) <= limit * 1.000000001)'
                - fieldPath: .requests['ephemeral-storage']
                  message: it is above limits.ephemeral-storage; lower the request,
                    or raise the limit
                  rule: '!(has(self.requests) && ''ephemeral-storage'' in self.requests
                    && has(self.limits) && ''ephemeral-storage'' in self.limits) ||
                    [(type(self.limits[''ephemeral-storage'']) == int ? double(self.limits[''ephemeral-storage''])
                    : isQuantity(self.limits[''ephemeral-storage'']) ? quantity(self.limits[''ephemeral-storage'']).asApproximateFloat()
                    : -1.0)].all(limit, limit < 0.0 || (type(self.requests[''ephemeral-storage''])
                    == int ? double(self.requests[''ephemeral-storage'']) : isQuantity(self.requests[''ephemeral-storage''])
                    ? quantity(self.requests[''ephemeral-storage'']).asApproximateFloat()
                    : -1.0) <= limit * 1.000000001)'
                - fieldPath: .requests['cpu']
                  message: it is above limits.cpu; lower the request, or raise the
                    limit
                  rule: '!(has(self.requests) && ''cpu'' in self.requests && has(self.limits)
                    && ''cpu'' in self.limits) || [(type(self.limits[''cpu'']) ==
                    int ? double(self.limits[''cpu'']) : isQuantity(self.limits[''cpu''])
                    ? quantity(self.limits[''cpu'']).asApproximateFloat() : -1.0)].all(limit,
                    limit < 0.0 || (type(self.requests[''cpu'']) == int ? double(self.requests[''cpu''])
                    : isQuantity(self.requests[''cpu'']) ? quantity(self.requests[''cpu'']).asApproximateFloat()
                    : -1.0) <= limit * 1.000000001)'
              runtime:
                description: A server of your own that is trusted with secrets and
                  drives the sandboxes. Only the gate reaches it.
                nullable: true
                properties:
                  command:
                    description: 'Default: the image''s own. It is not run by a shell.'
                    items:
                      type: string
                    maxItems: 1024
                    minItems: 1
                    nullable: true
                    type: array
                  env:
                    description: 'Here `${secret.KEY}` needs a binding with `exposeTo:
                      [Runtime]`.'
                    items:
                      properties:
                        name:
                          maxLength: 128
                          type: string
                          x-kubernetes-validations:
                          - message: write a variable's name in letters, digits and
                              underscores, such as GITHUB_TOKEN
                            rule: self.matches(r'^[A-Za-z_]\w*$')
                          - message: names that start with CLOISTER_ are reserved;
                              choose another
                            rule: '!self.startsWith(''CLOISTER_'')'
                        value:
                          description: |-
                            Taken as written, except that `${secret.KEY}` makes KEY required and becomes its placeholder, or
                            its value if its binding has `exposeTo: [Sandbox]`.
                          maxLength: 65536
                          nullable: true
                          type: string
                      required:
                      - name
                      type: object
                    maxItems: 256
                    nullable: true
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  healthPath:
                    description: 'It is ready while this path answers. Default: while
                      its port is open.'
                    maxLength: 256
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write a path in letters, digits, dashes, underscores
                        and dots, with no last slash, such as /hooks/deploy
                      rule: self.matches(r'^(/|(/[\w-][\w.-]*)+)$')
                  image:
                    description: It runs as user 1000 with a read-only root and a
                      writable /tmp.
                    maxLength: 512
                    type: string
                    x-kubernetes-validations:
                    - message: write an image reference with no space or line break,
                        such as example.com/acme/coder:1.4
                      rule: self.matches('^[!-~]+$')
                  port:
                    description: 'Where it serves plain HTTP, also given to it as
                      PORT. Default: 3000.'
                    maximum: 65535
                    minimum: 1
                    nullable: true
                    type: integer
                  replicas:
                    description: 'Default: 1.'
                    format: int32
                    maximum: 64
                    minimum: 0
                    nullable: true
                    type: integer
                  resources:
                    description: The resources of its container.
                    nullable: true
                    properties:
                      claims:
                        description: |-
                          Claims lists the names of resources, defined in spec.resourceClaims, that are used by this container.

                          This is an alpha field and requires enabling the DynamicResourceAllocation feature gate.

                          This field is immutable. It can only be set for containers.
                        items:
                          description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                          properties:
                            name:
                              description: Name must match the name of one entry in
                                pod.spec.resourceClaims of the Pod where this field
                                is used. It makes that resource available inside a
                                container.
                              type: string
                            request:
                              description: Request is the name chosen for a request
                                in the referenced claim. If empty, everything from
                                the claim is made available, otherwise only the result
                                of this request.
                              type: string
                          required:
                          - name
                          type: object
                        type: array
                      limits:
                        additionalProperties:
                          x-kubernetes-int-or-string: true
                          x-kubernetes-validations:
                          - message: write a quantity that is not negative, such as
                              2Gi or 512Mi for bytes (no B), and 2 or 500m for cpu
                            rule: 'type(self) == int ? self >= 0 : isQuantity(self)
                              && !self.startsWith(''-'')'
                        description: The most that the container may use.
                        maxProperties: 10
                        type: object
                        x-kubernetes-validations:
                        - message: a resource's name is misspelt; write cpu, memory,
                            ephemeral-storage, hugepages-SIZE, or a device such as
                            nvidia.com/gpu
                          rule: self.all(name, name in ['cpu', 'memory', 'ephemeral-storage']
                            || name.startsWith('hugepages-') || name.contains('/'))
                        - fieldPath: '[''memory'']'
                          message: that is under a megabyte, since m is a thousandth
                            and a bare number is bytes; write a unit such as Mi, as
                            in 512Mi
                          rule: '!(''memory'' in self) || [(type(self[''memory''])
                            == int ? double(self[''memory'']) : isQuantity(self[''memory''])
                            ? quantity(self[''memory'']).asApproximateFloat() : -1.0)].all(n,
                            n <= 0.0 || n >= 1e6)'
                        - fieldPath: '[''ephemeral-storage'']'
                          message: that is under a megabyte, since m is a thousandth
                            and a bare number is bytes; write a unit such as Mi, as
                            in 512Mi
                          rule: '!(''ephemeral-storage'' in self) || [(type(self[''ephemeral-storage''])
                            == int ? double(self[''ephemeral-storage'']) : isQuantity(self[''ephemeral-storage''])
                            ? quantity(self[''ephemeral-storage'']).asApproximateFloat()
                            : -1.0)].all(n, n <= 0.0 || n >= 1e6)'
                      requests:
                        additionalProperties:
                          x-kubernetes-int-or-string: true
                          x-kubernetes-validations:
                          - message: write a quantity that is not negative, such as
                              2Gi or 512Mi for bytes (no B), and 2 or 500m for cpu
                            rule: 'type(self) == int ? self >= 0 : isQuantity(self)
                              && !self.startsWith(''-'')'
                        description: 'What a node sets aside for it. Default: the
                          limit.'
                        maxProperties: 10
                        type: object
                        x-kubernetes-validations:
                        - message: a resource's name is misspelt; write cpu, memory,
                            ephemeral-storage, hugepages-SIZE, or a device such as
                            nvidia.com/gpu
                          rule: self.all(name, name in ['cpu', 'memory', 'ephemeral-storage']
                            || name.startsWith('hugepages-') || name.contains('/'))
                    type: object
                    x-kubernetes-validations:
                    - fieldPath: .requests['memory']
                      message: it is above limits.memory; lower the request, or raise
                        the limit
                      rule: '!(has(self.requests) && ''memory'' in self.requests &&
                        has(self.limits) && ''memory'' in self.limits) || [(type(self.limits[''memory''])
                        == int ? double(self.limits[''memory'']) : isQuantity(self.limits[''memory''])
                        ? quantity(self.limits[''memory'']).asApproximateFloat() :
                        -1.0)].all(limit, limit < 0.0 || (type(self.requests[''memory''])
                        == int ? double(self.requests[''memory'']) : isQuantity(self.requests[''memory''])
                        ? quantity(self.requests[''memory'']).asApproximateFloat()
                        : -1.0) <= limit * 1.000000001)'
                    - fieldPath: .requests['ephemeral-storage']
                      message: it is above limits.ephemeral-storage; lower the request,
                        or raise the limit
                      rule: '!(has(self.requests) && ''ephemeral-storage'' in self.requests
                        && has(self.limits) && ''ephemeral-storage'' in self.limits)
                        || [(type(self.limits[''ephemeral-storage'']) == int ? double(self.limits[''ephemeral-storage''])
                        : isQuantity(self.limits[''ephemeral-storage'']) ? quantity(self.limits[''ephemeral-storage'']).asApproximateFloat()
                        : -1.0)].all(limit, limit < 0.0 || (type(self.requests[''ephemeral-storage''])
                        == int ? double(self.requests[''ephemeral-storage'']) : isQuantity(self.requests[''ephemeral-storage''])
                        ? quantity(self.requests[''ephemeral-storage'']).asApproximateFloat()
                        : -1.0) <= limit * 1.000000001)'
                    - fieldPath: .requests['cpu']
                      message: it is above limits.cpu; lower the request, or raise
                        the limit
                      rule: '!(has(self.requests) && ''cpu'' in self.requests && has(self.limits)
                        && ''cpu'' in self.limits) || [(type(self.limits[''cpu''])
                        == int ? double(self.limits[''cpu'']) : isQuantity(self.limits[''cpu''])
                        ? quantity(self.limits[''cpu'']).asApproximateFloat() : -1.0)].all(limit,
                        limit < 0.0 || (type(self.requests[''cpu'']) == int ? double(self.requests[''cpu''])
                        : isQuantity(self.requests[''cpu'']) ? quantity(self.requests[''cpu'']).asApproximateFloat()
                        : -1.0) <= limit * 1.000000001)'
                  secrets:
                    description: |-
                      Keys of SecretBindings with `exposeTo: [Runtime]`, each set as a variable. It also gets those of
                      the Agent's `secrets` that are so exposed.
                    items:
                      maxLength: 128
                      type: string
                      x-kubernetes-validations:
                      - message: write a variable's name in letters, digits and underscores,
                          such as GITHUB_TOKEN
                        rule: self.matches(r'^[A-Za-z_]\w*$')
                      - message: names that start with CLOISTER_ are reserved; choose
                          another
                        rule: '!self.startsWith(''CLOISTER_'')'
                    maxItems: 64
                    nullable: true
                    type: array
                    x-kubernetes-list-type: set
                required:
                - image
                type: object
              runtimeClassName:
                description: A runtime such as gVisor or Kata for the pod that runs
                  the command.
                nullable: true
                type: string
              secrets:
                description: |-
                  Keys of SecretBindings. Each must resolve before a sandbox starts, and is set in its environment
                  as a placeholder; the broker adds the real value to requests.
                items:
                  maxLength: 128
                  type: string
                  x-kubernetes-validations:
                  - message: write a variable's name in letters, digits and underscores,
                      such as GITHUB_TOKEN
                    rule: self.matches(r'^[A-Za-z_]\w*$')
                  - message: names that start with CLOISTER_ are reserved; choose
                      another
                    rule: '!self.startsWith(''CLOISTER_'')'
                maxItems: 64
                nullable: true
                type: array
                x-kubernetes-list-type: set
              tolerations:
                items:
                  description: The pod this Toleration is attached to tolerates any
                    taint that matches the triple <key,value,effect> using the matching
                    operator <operator>.
                  properties:
                    effect:
                      description: Effect indicates the taint effect to match. Empty
                        means match all taint effects. When specified, allowed values
                        are NoSchedule, PreferNoSchedule and NoExecute.
                      type: string
                    key:
                      description: Key is the taint key that the toleration applies
                        to. Empty means match all taint keys. If the key is empty,
                        operator must be Exists; this combination means to match all
                        values and all keys.
                      type: string
                    operator:
                      description: Operator represents a key's relationship to the
                        value. Valid operators are Exists and Equal. Defaults to Equal.
                        Exists is equivalent to wildcard for value, so that a pod
                        can tolerate all taints of a particular category.
                      type: string
                    tolerationSeconds:
                      description: TolerationSeconds represents the period of time
                        the toleration (which must be of effect NoExecute, otherwise
                        this field is ignored) tolerates the taint. By default, it
                        is not set, which means tolerate the taint forever (do not
                        evict). Zero and negative values will be treated as 0 (evict
                        immediately) by the system.
                      format: int64
                      type: integer
                    value:
                      description: Value is the taint value the toleration matches
                        to. If the operator is Exists, the value should be empty,
                        otherwise just a regular string.
                      type: string
                  type: object
                maxItems: 64
                nullable: true
                type: array
              warmPool:
                description: |-
                  Pods that are started and fenced ahead of need. Each holds no credential until a Sandbox claims
                  it, and serves no other.
                nullable: true
                properties:
                  size:
                    description: How many to keep unclaimed.
                    format: uint16
                    maximum: 500
                    minimum: 0
                    type: integer
                required:
                - size
                type: object
              workspace:
                description: 'What /workspace is, and what is in it. Default: an empty
                  folder that goes with the pod.'
                nullable: true
                properties:
                  files:
                    description: Files that are copied in before the command starts.
                      A file that is there already is kept.
                    items:
                      properties:
                        configMap:
                          description: A ConfigMap in this namespace. Each key becomes
                            a file.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: write the name of an object in this namespace,
                              in lower-case letters, digits, dashes and dots
                            rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        path:
                          description: 'The folder under /workspace. Default: /workspace
                            itself.'
                          maxLength: 256
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a folder under /workspace with no leading
                              slash and no dot segment, such as config or .claude/skills
                            rule: self.matches(r'^\.?[\w-][\w.-]*(/\.?[\w-][\w.-]*)*$')
                      required:
                      - configMap
                      type: object
                    maxItems: 16
                    nullable: true
                    type: array
                  git:
                    description: Checked out before the command starts, by the image's
                      git. A repository that is there already is kept.
                    nullable: true
                    properties:
                      depth:
                        description: 'How many commits to fetch. Default: all.'
                        format: uint32
                        maximum: 1000000
                        minimum: 1
                        nullable: true
                        type: integer
                      path:
                        description: 'The folder under /workspace. Default: /workspace
                          itself.'
                        maxLength: 256
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write a folder under /workspace with no leading
                            slash and no dot segment, such as config or .claude/skills
                          rule: self.matches(r'^\.?[\w-][\w.-]*(/\.?[\w-][\w.-]*)*$')
                      ref:
                        description: 'A branch, a tag, a whole commit id, or a name
                          such as refs/pull/142/head. Default: the default branch.'
                        maxLength: 256
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write a branch, a tag or a whole commit id, with
                            no space and no leading dash, such as main or v1.4
                          rule: self.matches(r'^\w[\w./+@-]*$') && !self.contains('..')
                      url:
                        description: '`egress` must allow it. A private one also needs
                          a key in `secrets` that is bound to its host.'
                        maxLength: 1024
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL that starts with https:// and has no
                            user name or fragment, such as https://auth.example.com/token
                          rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                    required:
                    - url
                    type: object
                  orgdocs:
                    description: Mounts, under /org/docs, the folders of the claim
                      `cloister-orgdocs` that the Sandbox's user holds.
                    nullable: true
                    properties:
                      readOnly:
                        description: Read-only even where the user may write.
                        nullable: true
                        type: boolean
                    type: object
                  orgfs:
                    description: Mounts, under /org/fs, the folders of the claim `cloister-orgfs`
                      that the Sandbox's user holds.
                    nullable: true
                    properties:
                      readOnly:
                        description: Read-only even where the user may write.
                        nullable: true
                        type: boolean
                    type: object
                  volume:
                    description: Gives each Sandbox a PersistentVolumeClaim, which
                      outlives a suspension and goes with the Sandbox.
                    nullable: true
                    properties:
                      size:
                        maxLength: 16
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole number and a unit, such as 500Mi
                            or 10Gi
                          rule: self.matches('^[1-9][0-9]*[MGT]i?$')
                      storageClassName:
                        description: 'Default: the cluster''s.'
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write the name of an object in this namespace,
                            in lower-case letters, digits, dashes and dots
                          rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                    required:
                    - size
                    type: object
                type: object
            required:
            - image
            type: object
            x-kubernetes-validations:
            - message: a warm pod starts before its user is known, so it cannot mount
                their orgfs or orgdocs; remove warmPool or those
              rule: '!has(self.warmPool) || self.warmPool.size == 0 || !has(self.workspace)
                || !has(self.workspace.orgfs) && !has(self.workspace.orgdocs)'
          status:
            default:
              observedGeneration: -1
            nullable: true
            properties:
              conditions:
                description: |-
                  Ready, and while it is false Reconciling (it will recover by itself) or Stalled (it needs a change).
                  A Sandbox also has Fenced and SecretsResolved, and Drifted while its pod is older than its Agent.
                  An Agent with a pool also has Warm.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed.  If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the spec that this status describes;
                  -1 until the operator has seen the object.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: Agent
        type: object
        x-kubernetes-validations:
        - message: 'an Agent with ingress or runtime lends its name to Services: write
            at most 40 letters, digits and dashes, starting with a letter'
          rule: '!has(self.spec.ingress) && !has(self.spec.runtime) || self.metadata.name.matches(''^[a-z]([a-z0-9-]{0,38}[a-z0-9])?$'')'
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: cloister/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: sandboxes.cloister.dev
spec:
  group: cloister.dev
  names:
    categories:
    - cloister
    kind: Sandbox
    plural: sandboxes
    singular: sandbox
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.agentRef.name
      name: Agent
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.podName
      name: Pod
      type: string
    - jsonPath: .status.broker
      name: Broker
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Status
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A Sandbox is one run of an Agent, or one long-lived workspace.
        properties:
          spec:
            description: One run of an Agent, or one long-lived workspace.
            properties:
              agentRef:
                description: An Agent in this namespace.
                properties:
                  name:
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: write the name of an object in this namespace, in lower-case
                        letters, digits, dashes and dots
                      rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                required:
                - name
                type: object
              command:
                description: |-
                  What to run, once. It is not run by a shell. Default: the Agent's command; with neither, the
                  sandbox idles and takes `kubectl exec`.
                items:
                  type: string
                maxItems: 1024
                minItems: 1
                nullable: true
                type: array
              egress:
                description: Narrows the Agent's rules. A change is live at once,
                  and cuts connections that it no longer allows.
                nullable: true
                properties:
                  allow:
                    description: |-
                      When present, traffic must match one of these as well as one of the Agent's. An empty list
                      lets nothing pass.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address
                        range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed
                            names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length,
                              such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com
                              or *.npmjs.org: no scheme, port or path (those go in
                              ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service
                              with its name and namespace'
                            rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                        methods:
                          description: 'HTTP methods. Default: all.'
                          items:
                            maxLength: 32
                            type: string
                            x-kubernetes-validations:
                            - message: write an HTTP method in capitals, such as GET
                              rule: self.matches('^[A-Z-]+$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        paths:
                          description: 'Whole paths, where `*` is any text within
                            a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has
                                no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows,
                            and every port in one that denies.'
                          items:
                            maximum: 65535
                            minimum: 1
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package
                            registries are read-only.
                          enum:
                          - github
                          - npm
                          - pypi
                          - crates
                          - go
                          - debian
                          - anthropic
                          - openai
                          - gemini
                          - null
                          nullable: true
                          type: string
                        rateLimit:
                          description: Beyond this rate a request gets 429 with Retry-After.
                            Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker
                                reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000
                              minimum: 1
                              type: integer
                          required:
                          - per
                          - requests
                          type: object
                        service:
                          description: A Service in this cluster.
                          nullable: true
                          properties:
                            name:
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - name
                          type: object
                        tls:
                          description: |-
                            `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
                            than HTTP. No credential can then be added. Default: `Intercept`.
                          enum:
                          - Intercept
                          - Passthrough
                          - null
                          nullable: true
                          type: string
                        websocket:
                          description: |-
                            With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
                            be sent. Default: `true`, except for the read-only hosts of a preset.
                          nullable: true
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of host, service, cidr and preset;
                          for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr),
                          has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths
                          and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths)
                          || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths;
                          to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods)
                          || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove
                          either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods)
                          || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough,
                          so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls)
                          || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                  deny:
                    description: Refused, whatever else allows it.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address
                        range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed
                            names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length,
                              such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com
                              or *.npmjs.org: no scheme, port or path (those go in
                              ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service
                              with its name and namespace'
                            rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                        methods:
                          description: 'HTTP methods. Default: all.'
                          items:
                            maxLength: 32
                            type: string
                            x-kubernetes-validations:
                            - message: write an HTTP method in capitals, such as GET
                              rule: self.matches('^[A-Z-]+$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        paths:
                          description: 'Whole paths, where `*` is any text within
                            a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has
                                no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows,
                            and every port in one that denies.'
                          items:
                            maximum: 65535
                            minimum: 1
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package
                            registries are read-only.
                          enum:
                          - github
                          - npm
                          - pypi
                          - crates
                          - go
                          - debian
                          - anthropic
                          - openai
                          - gemini
                          - null
                          nullable: true
                          type: string
                        rateLimit:
                          description: Beyond this rate a request gets 429 with Retry-After.
                            Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker
                                reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000
                              minimum: 1
                              type: integer
                          required:
                          - per
                          - requests
                          type: object
                        service:
                          description: A Service in this cluster.
                          nullable: true
                          properties:
                            name:
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters,
                                  digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - name
                          type: object
                        tls:
                          description: |-
                            `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
                            than HTTP. No credential can then be added. Default: `Intercept`.
                          enum:
                          - Intercept
                          - Passthrough
                          - null
                          nullable: true
                          type: string
                        websocket:
                          description: |-
                            With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
                            be sent. Default: `true`, except for the read-only hosts of a preset.
                          nullable: true
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of host, service, cidr and preset;
                          for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr),
                          has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths
                          and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths)
                          || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths;
                          to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods)
                          || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove
                          either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods)
                          || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough,
                          so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls)
                          || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                    x-kubernetes-validations:
                    - message: a deny rule refuses all that it matches, so remove
                        tls and rateLimit, or move the rule to the list that allows
                      rule: self.all(rule, !has(rule.tls) && !has(rule.rateLimit))
                    - message: 'a deny rule refuses all that it matches, so remove
                        websocket; to refuse only WebSockets, write websocket: false
                        in the list that allows'
                      rule: self.all(rule, !has(rule.websocket))
                type: object
              idle:
                description: Runs nothing, not even the Agent's command, and takes
                  calls.
                nullable: true
                type: boolean
              idleTimeout:
                description: |-
                  Suspends it once it has had no call through Cloister's API, and no command running, for this long.
                  The next call wakes it.
                maxLength: 24
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: write whole hours, minutes and seconds, such as 90s, 15m,
                    1h30m or 168h
                  rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
              prompt:
                description: A task for the Agent's harness, in place of a command.
                maxLength: 100000
                minLength: 1
                nullable: true
                type: string
              suspend:
                description: |-
                  Removes its pods and keeps its workspace volume, until this is unset. A command that is running is
                  stopped, and is not run again.
                nullable: true
                type: boolean
              ttl:
                description: |-
                  Deletes it this long after its creation, whatever it is doing. One that a GitOps tool or a
                  controller would create again stays as a record, without its pods and volume.
                maxLength: 24
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: write whole hours, minutes and seconds, such as 90s, 15m,
                    1h30m or 168h
                  rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
              ttlAfterFinished:
                description: Works as `ttl` does, but is counted from when the Sandbox
                  has succeeded or failed.
                maxLength: 24
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: write whole hours, minutes and seconds, such as 90s, 15m,
                    1h30m or 168h
                  rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
              user:
                description: |-
                  The user for whom it runs. Their secrets and connections serve it, and their permissions bound its job
                  token. Naming somebody else takes the right to impersonate them.
                maxLength: 254
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: write an email address or a Kubernetes user name, with
                    no space, such as dev@example.com
                  rule: self.matches('^[!-~]+$')
              userOrg:
                description: |-
                  The org in which `user` counts. While the namespace is in another, nothing of that user's serves it.
                  Default: the namespace's org when the operator first sees it.
                maxLength: 63
                minLength: 1
                nullable: true
                type: string
            required:
            - agentRef
            type: object
            x-kubernetes-validations:
            - message: a Sandbox keeps its Agent; to run another, create another Sandbox
              rule: self.agentRef == oldSelf.agentRef
            - message: a Sandbox keeps its user; to run for another, create another
                Sandbox
              rule: has(self.user) == has(oldSelf.user) && (!has(self.user) || self.user
                == oldSelf.user)
            - message: userOrg says where user counts; give a user, or leave it out
              rule: '!has(self.userOrg) || has(self.user)'
            - message: a Sandbox runs its command once; to run another, create another
                Sandbox
              rule: has(self.command) == has(oldSelf.command) && (!has(self.command)
                || self.command == oldSelf.command)
            - message: a Sandbox runs its prompt once; to run another, create another
                Sandbox
              rule: has(self.prompt) == has(oldSelf.prompt) && (!has(self.prompt)
                || self.prompt == oldSelf.prompt)
            - message: idle cannot be changed; create another Sandbox
              rule: (has(self.idle) && self.idle) == (has(oldSelf.idle) && oldSelf.idle)
            - message: give only one of command, prompt and idle
              rule: '[has(self.command), has(self.prompt), has(self.idle) && self.idle].filter(given,
                given).size() <= 1'
            - message: idleTimeout must be at least 1s; leave it out for a sandbox
                that stays awake
              rule: '!has(self.idleTimeout) || self.idleTimeout.matches(''[1-9]'')'
          status:
            default:
              observedGeneration: -1
            nullable: true
            properties:
              broker:
                description: Where the broker runs.
                enum:
                - Sidecar
                - Pod
                - null
                nullable: true
                type: string
              brokerPodName:
                description: The pod whose container `broker` writes the audit log.
                nullable: true
                type: string
              command:
                description: Started, or Interrupted by a suspension. Absent until
                  a command has started, and for a sandbox that has none.
                enum:
                - Started
                - Interrupted
                - null
                nullable: true
                type: string
              conditions:
                description: |-
                  Ready, and while it is false Reconciling (it will recover by itself) or Stalled (it needs a change).
                  A Sandbox also has Fenced and SecretsResolved, and Drifted while its pod is older than its Agent.
                  An Agent with a pool also has Warm.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed.  If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              exitCode:
                description: The command's exit code, which is 128 plus the signal's
                  number if a signal ended it.
                format: int32
                nullable: true
                type: integer
              exposedDigest:
                description: A keyed digest of the values that were exposed when the
                  pod was admitted. It is given no others.
                nullable: true
                type: string
              finishedAt:
                description: MicroTime is version of Time with microsecond level precision.
                format: date-time
                nullable: true
                type: string
              lastActivity:
                description: Roughly when it was last called. Kept only for `idleTimeout`,
                  and to wake it.
                format: date-time
                nullable: true
                type: string
              member:
                description: |-
                  Its user, or whoever started it, once an AccessPolicy has granted them anything in the project. It is
                  suspended if they are removed.
                nullable: true
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes;
                  -1 until the operator has seen the object.
                format: int64
                nullable: true
                type: integer
              orgMember:
                description: True once the org has named that member too. Their removal
                  from the org then counts by itself.
                nullable: true
                type: boolean
              permissions:
                description: The Agent's permissions when the pod was admitted. The
                  job token never has more.
                items:
                  type: string
                nullable: true
                type: array
              phase:
                description: Succeeded and Failed are final.
                enum:
                - Pending
                - Running
                - Suspended
                - Succeeded
                - Failed
                - null
                nullable: true
                type: string
              podName:
                description: The pod whose container `runner` runs the command.
                nullable: true
                type: string
              podUid:
                description: The one pod that may run the command, set once its fence
                  holds.
                nullable: true
                type: string
              secretUsage:
                description: The hosts that the broker has used each key with.
                items:
                  properties:
                    binding:
                      description: '`NAMESPACE/NAME` of the SecretBinding that served
                        the key then.'
                      type: string
                    firstUsed:
                      description: Time is a wrapper around time.Time which supports
                        correct marshaling to YAML and JSON.  Wrappers are provided
                        for many of the factory methods that the time package offers.
                      format: date-time
                      type: string
                    host:
                      description: '`*` stands for all beyond a binding''s first 16.'
                      type: string
                    key:
                      type: string
                  required:
                  - binding
                  - firstUsed
                  - host
                  - key
                  type: object
                type: array
              secrets:
                description: Which binding serves each key.
                items:
                  properties:
                    binding:
                      description: '`NAMESPACE/NAME` of the SecretBinding that serves
                        the key.'
                      type: string
                    displayName:
                      nullable: true
                      type: string
                    exposed:
                      description: The command was given the plain value, so `secretUsage`
                        may not be all of its use.
                      type: boolean
                    key:
                      type: string
                    scope:
                      enum:
                      - Project
                      - User
                      - Org
                      - System
                      type: string
                    signInUrl:
                      description: The URL at which to sign in, which is present until
                        the sandbox's user has signed in to the service.
                      nullable: true
                      type: string
                  required:
                  - binding
                  - key
                  - scope
                  type: object
                nullable: true
                type: array
              session:
                description: The session, which is present if a gate has started it
                  as a session.
                nullable: true
                properties:
                  current:
                    description: Who sent the latest message.
                    properties:
                      authenticator:
                        type: string
                      inPerson:
                        default: false
                        description: True for a Cloister user's own login, made with
                          a key or account that the org trusts.
                        type: boolean
                      principalId:
                        type: string
                    required:
                    - authenticator
                    - principalId
                    type: object
                  initiator:
                    description: Who started it. It never changes.
                    properties:
                      authenticator:
                        type: string
                      inPerson:
                        default: false
                        description: True for a Cloister user's own login, made with
                          a key or account that the org trusts.
                        type: boolean
                      principalId:
                        type: string
                    required:
                    - authenticator
                    - principalId
                    type: object
                  user:
                    description: 'The Cloister user whose secrets serve the sandbox:
                      the current caller, if they proved to be one.'
                    nullable: true
                    type: string
                required:
                - current
                - initiator
                type: object
              suspendedBy:
                description: Why the phase is Suspended. Unless that is `Spec`, the
                  next call wakes it.
                enum:
                - Spec
                - IdleTimeout
                - PodLoss
                - null
                nullable: true
                type: string
              userOrg:
                description: The org that vouched for its user.
                nullable: true
                type: string
              volumeClaimName:
                description: The PersistentVolumeClaim that holds /workspace.
                nullable: true
                type: string
            type: object
        required:
        - spec
        title: Sandbox
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: cloister/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: secretbindings.cloister.dev
spec:
  group: cloister.dev
  names:
    categories:
    - cloister
    kind: SecretBinding
    plural: secretbindings
    singular: secretbinding
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.key
      name: Key
      type: string
    - jsonPath: .spec.scope
      name: Scope
      type: string
    - jsonPath: .spec.user
      name: User
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Status
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A SecretBinding names a credential, and the only places that
          it may go.
        properties:
          spec:
            description: 'A credential, and the only places that it may go. It opens
              no egress: the Agent must allow them too.'
            properties:
              displayName:
                description: 'What a person is asked to sign in to, such as Linear.
                  Default: the key.'
                maxLength: 64
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: write the service's name on one line, such as Linear
                  rule: self.matches(r'^[^\pC]+$')
              exposeTo:
                description: |-
                  Who may have the plain value. With `Sandbox` the agent can read it, and send it anywhere that it
                  may reach. With `Runtime` so can whoever writes an Agent. With `Gate` it can check callers. With `SignIn`
                  whoever writes an Agent can have it posted, as a client secret, to what `inject` covers. Default: nobody.
                items:
                  enum:
                  - Runtime
                  - Sandbox
                  - Gate
                  - SignIn
                  type: string
                maxItems: 4
                nullable: true
                type: array
                x-kubernetes-list-type: set
              file:
                description: The variable holds the path of a file outside the workspace,
                  and that file the placeholder or value.
                nullable: true
                type: object
              inject:
                description: The requests that get the credential. For each header
                  the first entry that matches decides.
                items:
                  properties:
                    allowPlaintext:
                      description: Lets the credential go to the Service without TLS.
                      nullable: true
                      type: boolean
                    basic:
                      description: '`Authorization: Basic`, with the value as the
                        password.'
                      nullable: true
                      properties:
                        username:
                          maxLength: 256
                          type: string
                          x-kubernetes-validations:
                          - message: write printable ASCII with no colon or line break,
                              such as x-access-token
                            rule: self.matches('^[ -9;-~]*$')
                      required:
                      - username
                      type: object
                    bearer:
                      description: '`Authorization: Bearer VALUE`'
                      nullable: true
                      type: object
                    header:
                      description: '`NAME: PREFIXVALUE`'
                      nullable: true
                      properties:
                        name:
                          maxLength: 128
                          type: string
                          x-kubernetes-validations:
                          - message: write the header's name alone, with no colon,
                              space or line break, such as x-api-key
                            rule: self.matches(r'^[\w.-]+$')
                          - message: this header steers the connection and cannot
                              carry a credential; name the one that the service documents,
                              such as x-api-key
                            rule: '!(self.lowerAscii() in [''host'', ''connection'',
                              ''content-length'', ''transfer-encoding'', ''te'', ''trailer'',
                              ''upgrade'', ''keep-alive'', ''expect'', ''accept-encoding'',
                              ''proxy-authorization'', ''proxy-connection''])'
                        prefix:
                          description: Put before the value, with no space added.
                          maxLength: 128
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write printable ASCII on one line, with no line
                              break, such as 'Token '
                            rule: self.matches('^[ -~]*$')
                      required:
                      - name
                      type: object
                    hosts:
                      description: Host names. `*.example.com` is every name below
                        example.com.
                      items:
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'write a bare host name, such as api.github.com
                            or *.example.com: no scheme, port or path, no IP address,
                            and no wildcard as wide as * or *.com'
                          rule: self.matches(r'^(\*\.[\w-]+\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?$')
                        - message: 'a host never matches a Service: write service
                            with its name and namespace'
                          rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                      maxItems: 64
                      minItems: 1
                      nullable: true
                      type: array
                    methods:
                      description: 'Default: all but TRACE, which never gets a credential.'
                      items:
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: write an HTTP method in capitals, such as GET
                          rule: self.matches('^[A-Z-]+$')
                      maxItems: 16
                      minItems: 1
                      nullable: true
                      type: array
                    paths:
                      description: 'The paths that get the credential, written as
                        in an egress rule. Default: all.'
                      items:
                        maxLength: 256
                        type: string
                        x-kubernetes-validations:
                        - message: write a path that starts with a slash and has no
                            query or space, such as /repos/acme/**
                          rule: self.matches('^/[^?# ]*$')
                      maxItems: 16
                      minItems: 1
                      nullable: true
                      type: array
                    ports:
                      description: 'Default: 443.'
                      items:
                        maximum: 65535
                        minimum: 1
                        type: integer
                      maxItems: 64
                      minItems: 1
                      nullable: true
                      type: array
                    service:
                      description: A Service in this cluster.
                      nullable: true
                      properties:
                        name:
                          maxLength: 63
                          type: string
                          x-kubernetes-validations:
                          - message: write the name alone, in lower-case letters,
                              digits and dashes, such as search
                            rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                        namespace:
                          description: 'Default: the namespace of this object.'
                          maxLength: 63
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write the name alone, in lower-case letters,
                              digits and dashes, such as search
                            rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                      required:
                      - name
                      type: object
                    sigv4:
                      description: Replaces the signature that the client made with
                        placeholders. It needs the source `aws`.
                      nullable: true
                      type: object
                    websocket:
                      description: 'With `false`, a request that opens a WebSocket
                        gets no credential. Default: `true`.'
                      nullable: true
                      type: boolean
                  type: object
                  x-kubernetes-validations:
                  - message: write exactly one of hosts and service
                    rule: has(self.hosts) != has(self.service)
                  - message: 'write exactly one of bearer: {}, basic: {username: NAME},
                      header: {name: NAME} and sigv4: {}'
                    rule: '[has(self.bearer), has(self.basic), has(self.header), has(self.sigv4)].exists_one(x,
                      x)'
                  - message: a credential goes to a host only over TLS; remove allowPlaintext,
                      or name a service
                    rule: has(self.service) || !has(self.allowPlaintext) || !self.allowPlaintext
                maxItems: 64
                minItems: 1
                nullable: true
                type: array
              key:
                description: The name by which Agents ask for it, and of the variable
                  that holds its placeholder.
                maxLength: 128
                type: string
                x-kubernetes-validations:
                - message: write a variable's name in letters, digits and underscores,
                    such as GITHUB_TOKEN
                  rule: self.matches(r'^[A-Za-z_]\w*$')
                - message: names that start with CLOISTER_ are reserved; choose another
                  rule: '!self.startsWith(''CLOISTER_'')'
              preset:
                description: The hosts and header of a well-known service, after any
                  entries of `inject`.
                enum:
                - github
                - npm
                - anthropic
                - claude
                - openai
                - codex
                - gemini
                - null
                nullable: true
                type: string
              scope:
                description: |-
                  The scope, which decides whose sandboxes the binding serves. Of the bindings of one key the narrowest
                  wins: `Project` (the default), `User`, `Org`, `System`. `User` and `Org` count only in an org's home,
                  `System` only in the operator's namespace.
                enum:
                - Project
                - User
                - Org
                - System
                - null
                nullable: true
                type: string
              source:
                description: Where the value comes from.
                properties:
                  aws:
                    description: An AWS access key, with which the broker signs requests
                      again.
                    nullable: true
                    properties:
                      accessKeyIdRef:
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters,
                                digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      regions:
                        description: 'The only regions to sign for. Default: all.'
                        items:
                          maxLength: 512
                          type: string
                          x-kubernetes-validations:
                          - message: write one word of printable ASCII, with no space
                              or line break
                            rule: self.matches('^[!-~]+$')
                        maxItems: 64
                        minItems: 1
                        nullable: true
                        type: array
                      secretAccessKeyRef:
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters,
                                digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      services:
                        description: 'The only services to sign for, by their signing
                          names, such as s3. Default: all.'
                        items:
                          maxLength: 512
                          type: string
                          x-kubernetes-validations:
                          - message: write one word of printable ASCII, with no space
                              or line break
                            rule: self.matches('^[!-~]+$')
                        maxItems: 64
                        minItems: 1
                        nullable: true
                        type: array
                      sessionTokenRef:
                        description: The session token of temporary credentials.
                        nullable: true
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters,
                                digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - accessKeyIdRef
                    - secretAccessKeyRef
                    type: object
                  codex:
                    description: The ChatGPT login of Codex, kept fresh.
                    nullable: true
                    properties:
                      authRef:
                        description: The file auth.json, as it is or in base64. Refreshed
                          tokens are written back to it.
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters,
                                digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      tokenUrl:
                        description: 'Default: OpenAI''s.'
                        maxLength: 1024
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL that starts with https:// and has no
                            user name or fragment, such as https://auth.example.com/token
                          rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                    required:
                    - authRef
                    type: object
                  gcp:
                    description: Access tokens of a Google Cloud service account.
                    nullable: true
                    properties:
                      keyRef:
                        description: The service account's key file, in JSON.
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters,
                                digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      scopes:
                        description: 'Default: cloud-platform.'
                        items:
                          maxLength: 512
                          type: string
                          x-kubernetes-validations:
                          - message: write one word of printable ASCII, with no space
                              or line break
                            rule: self.matches('^[!-~]+$')
                        maxItems: 64
                        minItems: 1
                        nullable: true
                        type: array
                    required:
                    - keyRef
                    type: object
                  githubApp:
                    description: Installation tokens of a GitHub App.
                    nullable: true
                    properties:
                      apiUrl:
                        description: |-
                          The API URL of GitHub Enterprise Server, such as https://github.example.com/api/v3. Default:
                          github.com's.
                        maxLength: 1024
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL that starts with https:// and has no
                            user name or fragment, such as https://auth.example.com/token
                          rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                      appId:
                        format: int64
                        minimum: 1
                        type: integer
                      installationId:
                        format: int64
                        minimum: 1
                        type: integer
                      permissions:
                        additionalProperties:
                          enum:
                          - read
                          - write
                          - admin
                          type: string
                        description: 'The token''s permissions, such as `contents:
                          read`. Default: all of the installation''s.'
                        maxProperties: 64
                        minProperties: 1
                        nullable: true
                        type: object
                      privateKeyRef:
                        description: The App's private key, in PEM.
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters,
                                digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      repositories:
                        description: 'Names without their owner, such as shop. Default:
                          all of the installation''s.'
                        items:
                          maxLength: 512
                          type: string
                          x-kubernetes-validations:
                          - message: write one word of printable ASCII, with no space
                              or line break
                            rule: self.matches('^[!-~]+$')
                        maxItems: 500
                        minItems: 1
                        nullable: true
                        type: array
                    required:
                    - appId
                    - installationId
                    - privateKeyRef
                    type: object
                  identity:
                    description: A short-lived JWT that names the sandbox, signed
                      by Cloister.
                    nullable: true
                    properties:
                      audience:
                        description: The token's `aud`.
                        maxLength: 512
                        type: string
                        x-kubernetes-validations:
                        - message: write the name by which the service knows itself,
                            with no space or line break, such as https://api.example.com
                          rule: self.matches('^[!-~]+$')
                    required:
                    - audience
                    type: object
                  oauth2:
                    description: Access tokens from an OAuth 2 server.
                    nullable: true
                    properties:
                      authorizationUrl:
                        description: The URL at which a user signs in.
                        maxLength: 1024
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL that starts with https:// and has no
                            user name or fragment, such as https://auth.example.com/token
                          rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                      clientAuthentication:
                        description: 'How the client''s secret is sent. Default: `Basic`.'
                        enum:
                        - Basic
                        - Body
                        - null
                        nullable: true
                        type: string
                      clientId:
                        maxLength: 512
                        type: string
                        x-kubernetes-validations:
                        - message: write one word of printable ASCII, with no space
                            or line break
                          rule: self.matches('^[!-~]+$')
                      clientSecretRef:
                        description: The client's secret, which is absent for a public
                          client.
                        nullable: true
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters,
                                digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      grant:
                        description: With `AuthorizationCode`, each user signs in
                          and has tokens of their own.
                        enum:
                        - ClientCredentials
                        - RefreshToken
                        - AuthorizationCode
                        type: string
                      parameters:
                        additionalProperties:
                          maxLength: 512
                          type: string
                          x-kubernetes-validations:
                          - message: write one word of printable ASCII, with no space
                              or line break
                            rule: self.matches('^[!-~]+$')
                        description: 'Further parameters, such as `audience`: of the
                          sign-in with `AuthorizationCode`, else of the token request.'
                        maxProperties: 16
                        nullable: true
                        type: object
                      refreshTokenRef:
                        description: When the server rotates the token, the new one
                          is written here. No other binding may use it.
                        nullable: true
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters,
                                digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace,
                                in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      scopes:
                        items:
                          maxLength: 512
                          type: string
                          x-kubernetes-validations:
                          - message: write one word of printable ASCII, with no space
                              or line break
                            rule: self.matches('^[!-~]+$')
                        maxItems: 64
                        minItems: 1
                        nullable: true
                        type: array
                      tokenUrl:
                        maxLength: 1024
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL that starts with https:// and has no
                            user name or fragment, such as https://auth.example.com/token
                          rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                      userClaim:
                        description: |-
                          A claim of the ID token, such as `email`, that must name the Sandbox's user. It needs the scope
                          `openid`. Without it, whoever has the sign-in link can connect any account.
                        maxLength: 512
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write one word of printable ASCII, with no space
                            or line break
                          rule: self.matches('^[!-~]+$')
                    required:
                    - clientId
                    - grant
                    - tokenUrl
                    type: object
                    x-kubernetes-validations:
                    - message: the grant ClientCredentials needs clientSecretRef
                      rule: self.grant != 'ClientCredentials' || has(self.clientSecretRef)
                    - message: write refreshTokenRef with the grant RefreshToken,
                        and only with it
                      rule: (self.grant == 'RefreshToken') == has(self.refreshTokenRef)
                    - message: write authorizationUrl with the grant AuthorizationCode,
                        and only with it
                      rule: (self.grant == 'AuthorizationCode') == has(self.authorizationUrl)
                    - message: userClaim is for the grant AuthorizationCode
                      rule: self.grant == 'AuthorizationCode' || !has(self.userClaim)
                  secretKeyRef:
                    description: A key of a Secret in this namespace. In a header,
                      white space around the value is dropped.
                    nullable: true
                    properties:
                      key:
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write a key of the Secret's data, in letters, digits,
                            dashes, underscores and dots, such as token
                          rule: self.matches(r'^[\w.-]+$')
                      name:
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write the name of an object in this namespace,
                            in lower-case letters, digits, dashes and dots
                          rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                    required:
                    - key
                    - name
                    type: object
                type: object
                x-kubernetes-validations:
                - message: 'write exactly one source: secretKeyRef, identity, oauth2,
                    codex, githubApp, aws or gcp; for two credentials, write two SecretBindings'
                  rule: '[has(self.secretKeyRef), has(self.identity), has(self.oauth2),
                    has(self.codex), has(self.githubApp), has(self.aws), has(self.gcp)].exists_one(x,
                    x)'
              ssh:
                description: The value is a private key, with which the sandbox's
                  ssh-agent logs in.
                nullable: true
                properties:
                  knownHosts:
                    description: The only servers that the key logs in to, as lines
                      that `ssh-keyscan` prints.
                    items:
                      maxLength: 2048
                      type: string
                      x-kubernetes-validations:
                      - message: 'write one line that ssh-keyscan prints: a host or
                          [host]:port, the key''s type, and the key'
                        rule: self.matches(r'^([\w.:-]+|\[[\w.:-]+\]:\d+) [\w@.-]+
                          [\w+/]+=*$')
                    maxItems: 64
                    type: array
                required:
                - knownHosts
                type: object
              user:
                description: 'The user whose sandboxes it serves, with `scope: User`.'
                maxLength: 254
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: write an email address or a Kubernetes user name, with
                    no space, such as dev@example.com
                  rule: self.matches('^[!-~]+$')
            required:
            - key
            - source
            type: object
            x-kubernetes-validations:
            - message: 'say where the credential may go: write inject, or a preset
                such as github, or ssh or exposeTo'
              rule: has(self.inject) || has(self.preset) || has(self.exposeTo) ||
                has(self.ssh)
            - message: 'write user with scope: User, and only with it'
              rule: has(self.user) == (has(self.scope) && self.scope == 'User')
            - message: write the user's email address in lower case
              rule: '!has(self.user) || self.user.contains('':'') || !self.user.contains(''@'')
                || self.user == self.user.lowerAscii()'
            - message: 'ssh, file and exposeTo need the source secretKeyRef: a minted
                credential is only ever injected'
              rule: has(self.source.secretKeyRef) || !has(self.ssh) && !has(self.file)
                && (!has(self.exposeTo) || size(self.exposeTo) == 0)
            - message: an SSH key stays in the operator; remove inject, preset, file
                and exposeTo
              rule: '!has(self.ssh) || !has(self.inject) && !has(self.preset) && !has(self.file)
                && (!has(self.exposeTo) || size(self.exposeTo) == 0)'
            - message: 'write sigv4: {} in every entry of inject with the source aws,
                and only with it'
              rule: '!(has(self.source.aws) && has(self.preset)) && (!has(self.inject)
                || self.inject.all(entry, has(entry.sigv4) == has(self.source.aws)))'
          status:
            default:
              observedGeneration: -1
            nullable: true
            properties:
              conditions:
                description: |-
                  Ready, and while it is false Reconciling (it will recover by itself) or Stalled (it needs a change).
                  A Sandbox also has Fenced and SecretsResolved, and Drifted while its pod is older than its Agent.
                  An Agent with a pool also has Warm.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed.  If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the spec that this status describes;
                  -1 until the operator has seen the object.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: SecretBinding
        type: object
    served: true
    storage: true
    subresources:
      status: {}

---
# Source: cloister/templates/rbac-api.yaml
# What the operator needs to serve the API.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister-api
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [cloister.dev]
    resources: [accesspolicies]
    verbs: [create]
  # The only policies that it edits.
  - apiGroups: [cloister.dev]
    resources: [accesspolicies]
    resourceNames: [cloister-members, cloister-access]
    verbs: [get, update]
  # Only at a caller's request. It patches nothing but spec.suspend, and the annotation that goes with it.
  - apiGroups: [cloister.dev]
    resources: [sandboxes]
    verbs: [get, create, patch, delete]
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
---
# Source: cloister/templates/rbac-api.yaml
# What the CLI needs to log in with a kubeconfig, and to reach the API through the cluster.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister-login
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [create]
---
# Source: cloister/templates/rbac-cluster.yaml
# The rights that no RoleBinding can give. With watchNamespaces, the operator has no others across the cluster.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister-cluster
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  # For an approved request for a new org.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [create]
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  # It reads who made one, and never approves or signs any.
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [get, delete]
---
# Source: cloister/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  # The operator never writes to a spec that a user owns.
  - apiGroups: [cloister.dev]
    resources: [accesspolicies, agents, sandboxes, secretbindings]
    verbs: [list, watch]
  - apiGroups: [cloister.dev]
    resources: [accesspolicies/status, agents/status, sandboxes/status, secretbindings/status]
    verbs: [patch]
  # For ttl and ttlAfterFinished.
  - apiGroups: [cloister.dev]
    resources: [sandboxes]
    verbs: [delete]
  # Lets a sandbox's objects hold up its foreground deletion. It grants no write to the Sandbox itself.
  - apiGroups: [cloister.dev]
    resources: [sandboxes/finalizers]
    verbs: [update]
  # It watches metadata only, and reads the Secrets that bindings name. RBAC cannot say that.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [persistentvolumeclaims, pods]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [services]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [list, watch, create, patch, delete]
  # Only events say why a pod cannot be mounted, and a Sandbox over quota is tried again as soon as there is room.
  - apiGroups: [""]
    resources: [events, resourcequotas]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
---
# Source: cloister/templates/secrets-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister-secrets
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  # Values that are set through the API, users' connections, and rotated refresh tokens.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create, update, delete]
  # The bindings of values that are set through the API. It changes no others.
  - apiGroups: [cloister.dev]
    resources: [secretbindings]
    verbs: [create, update, delete]
  - apiGroups: [cloister.dev]
    resources: [sandboxes/status]
    verbs: [get]
---
# Source: cloister/templates/serving-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister-serving
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
# An Agent's gate and runtime. The operator changes only objects that the Agent owns.
rules:
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [serviceaccounts, secrets]
    verbs: [get, create, patch, delete]
  - apiGroups: [""]
    resources: [services]
    verbs: [get]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [get, create, patch, delete]
  - apiGroups: [gateway.networking.k8s.io]
    resources: [httproutes]
    verbs: [get, create, patch, delete]
---
# Source: cloister/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister-admin
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [cloister.dev]
    resources: ["accesspolicies"]
    verbs: ["create","update","patch","delete","deletecollection"]
---
# Source: cloister/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister-edit
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [cloister.dev]
    resources: ["agents","sandboxes","secretbindings"]
    verbs: ["create","update","patch","delete","deletecollection"]
---
# Source: cloister/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister-view
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [cloister.dev]
    resources: ["accesspolicies","agents","sandboxes","secretbindings"]
    verbs: ["get","list","watch"]

---
# Source: cloister/templates/rbac-api.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: cloister-api
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: cloister-api}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: cloister-system}
---
# Source: cloister/templates/rbac-api.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: cloister-login
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: cloister-login}
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: system:authenticated
---
# Source: cloister/templates/rbac-cluster.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: cloister-cluster
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: cloister-cluster}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: cloister-system}

---
# Source: cloister/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: cloister
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: cloister}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: cloister-system}
---
# Source: cloister/templates/secrets-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: cloister-secrets
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: cloister-secrets}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: cloister-system}
---
# Source: cloister/templates/serving-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: cloister-serving
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: cloister-serving}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: cloister-system}

---
# Source: cloister/templates/rbac-api.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: cloister-login
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [""]
    resources: [services/proxy]
    resourceNames: ["https:cloister:api"]
    verbs: [get, create, update, delete]
---
# Source: cloister/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: cloister
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [cloister-signing-keys]
    verbs: [update]
  # The API's records: invites, access requests, service principals and spent proofs.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, update, delete]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [cloister]
    verbs: [get, patch, update]
---
# Source: cloister/templates/secrets-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: cloister-secrets
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  # A replica holds a Lease while it spends a refresh token.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create, get, delete]
---
# Source: cloister/templates/rbac-api.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: cloister-login
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: cloister-login}
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: system:authenticated

---
# Source: cloister/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: cloister
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: cloister}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: cloister-system}

---
# Source: cloister/templates/secrets-rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: cloister-secrets
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: cloister-secrets}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: cloister-system}

---
# Source: cloister/templates/service.yaml
apiVersion: v1
kind: Service
metadata:
  name: cloister
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  selector:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
  ports:
    - {name: http, port: 80, targetPort: http}
    - {name: brokers, port: 8443, targetPort: brokers}
    - {name: canary, port: 15099, targetPort: canary}
    - {name: api, port: 443, targetPort: api}
    - {name: metrics, port: 9090, targetPort: metrics}
---
# Source: cloister/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cloister
  namespace: cloister-system
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: cloister
      app.kubernetes.io/component: operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: cloister
        app.kubernetes.io/component: operator
        app.kubernetes.io/version: "0.1.0"
    spec:
      serviceAccountName: cloister
      enableServiceLinks: false
      # After SIGTERM it serves for 5 s more, then gives requests in flight up to 20 s.
      terminationGracePeriodSeconds: 35
      topologySpreadConstraints:
        # Not zones too: the scheduler spreads nothing over nodes that lack one of the keys.
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: cloister
              app.kubernetes.io/component: operator
          # Pods that a rollout is about to remove do not count.
          matchLabelKeys: [pod-template-hash]
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: operator
          image: "cloister:0.1.0"
          imagePullPolicy: IfNotPresent
          env:
            - name: CLOISTER_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: CLOISTER_INSTANCE
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: CLOISTER_IMAGE
              value: "cloister:0.1.0"
            - name: CLOISTER_SETTINGS
              value: "{\"api\":{\"challengeLifetime\":\"5m\",\"maxTokenDays\":90,\"oidc\":[],\"rateLimit\":{\"anonymous\":50,\"caller\":200},\"supabase\":{\"audience\":\"authenticated\",\"issuer\":\"\",\"secretName\":\"\"},\"tlsSecret\":\"\",\"tokenDays\":1,\"trustedProxies\":[],\"url\":\"\"},\"broker\":{\"extraRoots\":\"\",\"metricsFrom\":[],\"resources\":{\"limits\":{\"memory\":\"256Mi\"},\"requests\":{\"cpu\":\"10m\",\"memory\":\"16Mi\"}},\"upstreamProxy\":{\"bypass\":[],\"cidrs\":[],\"host\":\"\",\"loginSecret\":\"\",\"port\":3128}},\"clusterCidrs\":[],\"clusterDomain\":\"cluster.local\",\"dnsPeers\":[{\"namespaceSelector\":{\"matchLabels\":{\"kubernetes.io/metadata.name\":\"kube-system\"}},\"podSelector\":{\"matchLabels\":{\"k8s-app\":\"kube-dns\"}}}],\"imagePullPolicy\":\"IfNotPresent\",\"imagePullSecrets\":[],\"internalCa\":{\"rotateEvery\":\"2160h\"},\"issuer\":\"http://cloister.cloister-system.svc.cluster.local\",\"namespaces\":[],\"operatorLabels\":{\"app.kubernetes.io/component\":\"operator\",\"app.kubernetes.io/name\":\"cloister\"},\"sandboxes\":{\"defaultLimits\":{}},\"secrets\":{\"tokenEndpointCidrs\":[]},\"signingKeys\":{\"gracePeriod\":\"24h\",\"publishAhead\":\"15m\",\"rotateEvery\":\"720h\",\"tokenLifetime\":\"15m\"}}"
            - name: CLOISTER_LOG_LEVEL
              value: "info"
          ports:
            - {name: api, containerPort: 9443}
            - {name: http, containerPort: 8080}
            - {name: brokers, containerPort: 8443}
            - {name: canary, containerPort: 15099}
            - {name: metrics, containerPort: 9090}
          # It listens only once its caches are full, which in a large cluster takes a while.
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 1
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 20m
              memory: 48Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}

---
# Source: cloister/templates/user-roles.yaml
# Adds Cloister's kinds to Kubernetes' own roles view, edit and admin. An editor cannot lift a guardrail.
---
# Source: cloister/templates/admission.yaml
# A binding sends a Secret to hosts of its author's choice, which is as good as reading it.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-secret-readers
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [cloister.dev]
        apiVersions: ["*"]
        operations: [CREATE, UPDATE]
        resources: [secretbindings]
  matchConditions:
    - name: spec-changes
      expression: oldObject == null || object.spec != oldObject.spec
  validations:
    # One for each field, since an expression can afford only two questions to the authorizer.
    - expression: >-
        !object.spec.source.?secretKeyRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.secretKeyRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.secretKeyRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?oauth2.?clientSecretRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.oauth2.clientSecretRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.oauth2.clientSecretRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?oauth2.?refreshTokenRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.oauth2.refreshTokenRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.oauth2.refreshTokenRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?codex.?authRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.codex.authRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.codex.authRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?githubApp.?privateKeyRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.githubApp.privateKeyRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.githubApp.privateKeyRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?aws.?accessKeyIdRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.aws.accessKeyIdRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.aws.accessKeyIdRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?aws.?secretAccessKeyRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.aws.secretAccessKeyRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.aws.secretAccessKeyRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?aws.?sessionTokenRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.aws.sessionTokenRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.aws.sessionTokenRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?gcp.?keyRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.gcp.keyRef.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.gcp.keyRef.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    # The operator writes a rotated refresh token back.
    - expression: >-
        !object.spec.source.?oauth2.?refreshTokenRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.oauth2.refreshTokenRef.name).check('update').allowed()
      messageExpression: >-
        'only someone who may update Secret/' + object.spec.source.oauth2.refreshTokenRef.name +
        ' can have refresh tokens written to it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    - expression: >-
        !object.spec.source.?codex.?authRef.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.codex.authRef.name).check('update').allowed()
      messageExpression: >-
        'only someone who may update Secret/' + object.spec.source.codex.authRef.name +
        ' can have refresh tokens written to it; ask its owner to apply this SecretBinding'
      reason: Forbidden
---
# Source: cloister/templates/admission.yaml
# A Sandbox has its user's secrets, and a user's binding decides what they are.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-users
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [cloister.dev]
        apiVersions: ["*"]
        operations: [CREATE, UPDATE]
        resources: [sandboxes, secretbindings]
  matchConditions:
    - name: spec-changes
      expression: oldObject == null || object.spec != oldObject.spec
    - name: not-the-operator
      expression: request.userInfo.username != 'system:serviceaccount:cloister-system:cloister'
  validations:
    - expression: >-
        object == null || !has(object.spec.user) || dyn(object.spec.user) == null ||
        object.spec.user == request.userInfo.username ||
        authorizer.group('').resource('users').name(object.spec.user).check('impersonate').allowed()
      messageExpression: >-
        'only ' + object.spec.user + ', or someone who may impersonate them, can name them in spec.user; you are ' +
        request.userInfo.username
      reason: Forbidden
    - expression: >-
        oldObject == null || !has(oldObject.spec.user) || dyn(oldObject.spec.user) == null ||
        oldObject.spec.user == request.userInfo.username ||
        authorizer.group('').resource('users').name(oldObject.spec.user).check('impersonate').allowed()
      messageExpression: >-
        'only ' + oldObject.spec.user + ', or someone who may impersonate them, can name them in spec.user; you are ' +
        request.userInfo.username
      reason: Forbidden
---
# Source: cloister/templates/admission.yaml
# A Sandbox's status names the user of a session, and records that its command has run. An AccessPolicy's says what
# holds while it has a fault.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-status
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [cloister.dev]
        apiVersions: ["*"]
        operations: [UPDATE]
        resources: [sandboxes/status, accesspolicies/status]
  validations:
    - expression: "authorizer.group('').resource('secrets').namespace('cloister-system').name('cloister-authority').check('get').allowed()"
      messageExpression: >-
        "only Cloister's operator can write " + (request.resource.resource == 'sandboxes' ? "a Sandbox's" : "an AccessPolicy's") + ' status'
      reason: Forbidden
---
# Source: cloister/templates/admission.yaml
# A namespace that joins an org can use the org's secrets, and one that leaves escapes its guardrails.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-orgs
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  matchConstraints:
    objectSelector:
      matchExpressions: [{key: cloister.dev/org, operator: Exists}]
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE, UPDATE]
        resources: [namespaces, namespaces/status, namespaces/finalize]
  variables:
    - name: org
      expression: object.metadata.?labels[?'cloister.dev/org'].orValue('')
    - name: former
      expression: "oldObject == null ? '' : oldObject.metadata.?labels[?'cloister.dev/org'].orValue('')"
  validations:
    - expression: >-
        variables.org == '' || variables.org == object.metadata.name ||
        oldObject != null && oldObject.metadata.?labels[?'cloister.dev/org'].orValue('') == variables.org ||
        authorizer.group('').resource('secrets').namespace(variables.org).check('get').allowed()
      messageExpression: >-
        'only someone who may read the Secrets of ' + variables.org + ' can add a namespace to that org'
      reason: Forbidden
    - expression: >-
        variables.former == '' || variables.former == variables.org || variables.former == object.metadata.name ||
        authorizer.group('').resource('secrets').namespace(variables.former).check('get').allowed()
      messageExpression: >-
        'only someone who may read the Secrets of ' + variables.former + ' can take a namespace out of that org'
      reason: Forbidden
---
# Source: cloister/templates/admission.yaml
# A broker is given the secrets of its org, its user and the system, and is known by its pod. The last three
# policies keep those who may only edit a project from making, altering, entering or posing as that pod.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-pods
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  # Its bindings select the pods, before and after a change.
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE, UPDATE]
        # A status and a binding can set labels too.
        resources: [pods, pods/ephemeralcontainers, pods/status, pods/binding, bindings]
  variables:
    - name: marks
      expression: >-
        [object, oldObject].map(pod, [pod.metadata.?labels.orValue({}), pod.metadata.?annotations.orValue({})]
        .map(marks, marks.transformMap(name, value, name.startsWith('cloister.dev/'), value)))
    - name: images
      expression: >-
        [object, oldObject].map(pod, (pod.spec.containers + pod.spec.?initContainers.orValue([]) +
        pod.spec.?ephemeralContainers.orValue([])).map(container, container.image))
  validations:
    - expression: >-
        oldObject != null && variables.marks[0] == variables.marks[1] && variables.images[0] == variables.images[1] &&
        object.metadata.?ownerReferences.orValue([]) == oldObject.metadata.?ownerReferences.orValue([]) ||
        authorizer.group('').resource('secrets').namespace('cloister-system').name('cloister-authority').check('get').allowed()
      message: >-
        only Cloister makes a sandbox's pods, adds containers to them, or changes their images, owners or cloister.dev/
        marks; change the Agent or the Sandbox instead
      reason: Forbidden
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-pod-access
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  # These requests do not carry their pod, so each sandbox's pod in the namespace is a parameter.
  paramKind: {apiVersion: v1, kind: Pod}
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CONNECT]
        resources: [pods/exec, pods/attach, pods/portforward]
  matchConditions:
    - name: this-pod
      expression: params.metadata.name == request.name
  variables:
    - name: user
      expression: params.metadata.?annotations[?'cloister.dev/user'].orValue(request.userInfo.username)
  validations:
    - expression: >-
        params.metadata.labels['cloister.dev/component'] != 'broker' && object.?container.orValue('') in ['', 'runner'] ||
        authorizer.group('').resource('secrets').namespace('cloister-system').name('cloister-authority').check('get').allowed()
      message: of a sandbox's containers, only runner can be entered
      reason: Forbidden
    - expression: >-
        variables.user == request.userInfo.username || authorizer.group('').resource('secrets').namespace('cloister-system').name('cloister-authority').check('get').allowed() ||
        authorizer.group('').resource('users').name(variables.user).check('impersonate').allowed()
      messageExpression: >-
        'only ' + variables.user + ', or someone who may impersonate them, can enter their sandbox'
      reason: Forbidden
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-broker-tokens
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [serviceaccounts/token]
  matchConditions:
    - name: for-a-broker
      expression: "has(object.spec.audiences) && object.spec.audiences != null && 'cloister.dev/broker' in object.spec.audiences"
  validations:
    - expression: >-
        'system:nodes' in request.userInfo.groups || authorizer.group('').resource('secrets').namespace('cloister-system').name('cloister-authority').check('get').allowed()
      message: only a node may ask for a token with the audience cloister.dev/broker
      reason: Forbidden
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-secret-readers
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-secret-readers
  validationActions: [Deny]
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-users
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-users
  validationActions: [Deny]
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-status
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-status
  validationActions: [Deny]
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-orgs
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-orgs
  validationActions: [Deny]
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-pods
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-pods
  validationActions: [Deny]
  matchResources:
    objectSelector:
      matchExpressions: [{key: cloister.dev/component, operator: In, values: [sandbox, runner, broker]}]
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-pod-access
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-pod-access
  validationActions: [Deny]
  paramRef:
    parameterNotFoundAction: Allow
    selector:
      matchExpressions: [{key: cloister.dev/component, operator: In, values: [sandbox, runner, broker]}]
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-broker-tokens
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-broker-tokens
  validationActions: [Deny]
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-pods-pod-label
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-pods
  validationActions: [Deny]
  matchResources:
    objectSelector:
      matchExpressions:
        - {key: cloister.dev/pod, operator: Exists}
        - {key: cloister.dev/component, operator: NotIn, values: [sandbox, runner, broker]}
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-pods-sandbox-label
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-pods
  validationActions: [Deny]
  matchResources:
    objectSelector:
      matchExpressions:
        - {key: cloister.dev/sandbox, operator: Exists}
        - {key: cloister.dev/component, operator: NotIn, values: [sandbox, runner, broker]}
---
# Source: cloister/templates/admission.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-pods-warm-label
  labels:
    app.kubernetes.io/name: cloister
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: cloister-pods
  validationActions: [Deny]
  matchResources:
    objectSelector:
      matchExpressions:
        - {key: cloister.dev/warm, operator: Exists}
        - {key: cloister.dev/component, operator: NotIn, values: [sandbox, runner, broker]}
