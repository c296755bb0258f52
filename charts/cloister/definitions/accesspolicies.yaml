# Generated from operator/api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
        description: An AccessPolicy says who may do what, and sets limits that no Agent under it can exceed.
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
                      description: owner, admin, member, or custom roles of this namespace, its org or the system.
                      items:
                        maxLength: 100
                        type: string
                      maxItems: 64
                      minItems: 1
                      type: array
                    scope:
                      description: The resources for which the roles' orgfs, orgdocs and envdb permissions hold.
                      properties:
                        envdb:
                          description: Tables of an environment's database. Where both lists are given, both must match.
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
                              description: '`TABLE` or `SCHEMA.TABLE`, in which `*` is any text.'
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
                              description: Paths as in `allowPrefixes`, for reading only. It takes nothing away from `allowPrefixes`.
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
                              description: Paths as in `allowPrefixes`, for reading only. It takes nothing away from `allowPrefixes`.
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
                description: Guardrails over every Agent that the policy covers. They never allow anything by themselves.
                nullable: true
                properties:
                  deny:
                    description: Refused, whatever an Agent allows.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length, such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com or *.npmjs.org: no scheme, port or path (those go in ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service with its name and namespace'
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
                          description: 'Whole paths, where `*` is any text within a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows, and every port in one that denies.'
                          items:
                            maximum: 65535.0
                            minimum: 1.0
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package registries are read-only.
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
                          description: Beyond this rate a request gets 429 with Retry-After. Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000.0
                              minimum: 1.0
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
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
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
                      - message: write exactly one of host, service, cidr and preset; for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr), has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths) || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths; to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods) || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods) || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough, so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls) || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                    x-kubernetes-validations:
                    - message: a deny rule refuses all that it matches, so remove tls and rateLimit, or move the rule to the list that allows
                      rule: self.all(rule, !has(rule.tls) && !has(rule.rateLimit))
                    - message: 'a deny rule refuses all that it matches, so remove websocket; to refuse only WebSockets, write websocket: false in the list that allows'
                      rule: self.all(rule, !has(rule.websocket))
                  limitTo:
                    description: |-
                      When present, traffic must match one of these as well as one of its Agent's. An empty list
                      lets nothing pass.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length, such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com or *.npmjs.org: no scheme, port or path (those go in ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service with its name and namespace'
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
                          description: 'Whole paths, where `*` is any text within a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows, and every port in one that denies.'
                          items:
                            maximum: 65535.0
                            minimum: 1.0
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package registries are read-only.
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
                          description: Beyond this rate a request gets 429 with Retry-After. Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000.0
                              minimum: 1.0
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
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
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
                      - message: write exactly one of host, service, cidr and preset; for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr), has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths) || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths; to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods) || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods) || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough, so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls) || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                type: object
              groups:
                description: Sets of users and service principals, for bindings to name.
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
                      description: A name of lower-case letters, digits, dashes and underscores.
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
                description: People, their base roles and the keys with which they log in.
                items:
                  properties:
                    nostrKeys:
                      description: Public keys in hex or as npub, each with an optional label after a space.
                      items:
                        maxLength: 256
                        type: string
                      maxItems: 32
                      type: array
                    role:
                      description: The member's role. Without one, the entry only lists keys.
                      enum:
                      - member
                      - admin
                      - owner
                      - null
                      nullable: true
                      type: string
                    sshKeys:
                      description: Lines of .pub files. A key counts only for what is granted in this namespace or under it.
                      items:
                        maxLength: 4096
                        type: string
                      maxItems: 32
                      type: array
                    user:
                      description: An email address, or the name by which Kubernetes knows the user.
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
                      description: A name of lower-case letters, digits, dashes and underscores.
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
                      description: 'A `project` role holds in one project: this namespace, or the one that its binding names.'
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
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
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
                description: What the policy granted when it last had no fault. While it has one, it grants no more than this.
                nullable: true
                properties:
                  digests:
                    description: A digest of each role, key, membership and binding, in base64.
                    type: string
                  version:
                    description: The format of `digests`. One that the operator does not know counts as empty.
                    format: int32
                    type: integer
                required:
                - digests
                - version
                type: object
              observedGeneration:
                description: The generation of the spec that this status describes; -1 until the operator has seen the object.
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
