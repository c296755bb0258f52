# Generated from operator/api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
                    - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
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
                description: Narrows the Agent's rules. A change is live at once, and cuts connections that it no longer allows.
                nullable: true
                properties:
                  allow:
                    description: |-
                      When present, traffic must match one of these as well as one of the Agent's. An empty list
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
                  deny:
                    description: Refused, whatever else allows it.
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
                type: object
              idle:
                description: Runs nothing, not even the Agent's command, and takes calls.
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
                - message: write whole hours, minutes and seconds, such as 90s, 15m, 1h30m or 168h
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
                - message: write whole hours, minutes and seconds, such as 90s, 15m, 1h30m or 168h
                  rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
              ttlAfterFinished:
                description: Works as `ttl` does, but is counted from when the Sandbox has succeeded or failed.
                maxLength: 24
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: write whole hours, minutes and seconds, such as 90s, 15m, 1h30m or 168h
                  rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
              user:
                description: |-
                  The user for whom it runs. Their secrets and connections serve it, and their permissions bound its job
                  token. Naming somebody else takes the right to impersonate them.
                maxLength: 254
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: write an email address or a Kubernetes user name, with no space, such as dev@example.com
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
            - message: a Sandbox keeps its user; to run for another, create another Sandbox
              rule: has(self.user) == has(oldSelf.user) && (!has(self.user) || self.user == oldSelf.user)
            - message: userOrg says where user counts; give a user, or leave it out
              rule: '!has(self.userOrg) || has(self.user)'
            - message: a Sandbox runs its command once; to run another, create another Sandbox
              rule: has(self.command) == has(oldSelf.command) && (!has(self.command) || self.command == oldSelf.command)
            - message: a Sandbox runs its prompt once; to run another, create another Sandbox
              rule: has(self.prompt) == has(oldSelf.prompt) && (!has(self.prompt) || self.prompt == oldSelf.prompt)
            - message: idle cannot be changed; create another Sandbox
              rule: (has(self.idle) && self.idle) == (has(oldSelf.idle) && oldSelf.idle)
            - message: give only one of command, prompt and idle
              rule: '[has(self.command), has(self.prompt), has(self.idle) && self.idle].filter(given, given).size() <= 1'
            - message: idleTimeout must be at least 1s; leave it out for a sandbox that stays awake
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
                description: Started, or Interrupted by a suspension. Absent until a command has started, and for a sandbox that has none.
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
              exitCode:
                description: The command's exit code, which is 128 plus the signal's number if a signal ended it.
                format: int32
                nullable: true
                type: integer
              exposedDigest:
                description: A keyed digest of the values that were exposed when the pod was admitted. It is given no others.
                nullable: true
                type: string
              finishedAt:
                description: MicroTime is version of Time with microsecond level precision.
                format: date-time
                nullable: true
                type: string
              lastActivity:
                description: Roughly when it was last called. Kept only for `idleTimeout`, and to wake it.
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
                description: The generation of the spec that this status describes; -1 until the operator has seen the object.
                format: int64
                nullable: true
                type: integer
              orgMember:
                description: True once the org has named that member too. Their removal from the org then counts by itself.
                nullable: true
                type: boolean
              permissions:
                description: The Agent's permissions when the pod was admitted. The job token never has more.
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
                description: The one pod that may run the command, set once its fence holds.
                nullable: true
                type: string
              secretUsage:
                description: The hosts that the broker has used each key with.
                items:
                  properties:
                    binding:
                      description: '`NAMESPACE/NAME` of the SecretBinding that served the key then.'
                      type: string
                    firstUsed:
                      description: Time is a wrapper around time.Time which supports correct marshaling to YAML and JSON.  Wrappers are provided for many of the factory methods that the time package offers.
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
                      description: '`NAMESPACE/NAME` of the SecretBinding that serves the key.'
                      type: string
                    displayName:
                      nullable: true
                      type: string
                    exposed:
                      description: The command was given the plain value, so `secretUsage` may not be all of its use.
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
                      description: The URL at which to sign in, which is present until the sandbox's user has signed in to the service.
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
                description: The session, which is present if a gate has started it as a session.
                nullable: true
                properties:
                  current:
                    description: Who sent the latest message.
                    properties:
                      authenticator:
                        type: string
                      inPerson:
                        default: false
                        description: True for a Cloister user's own login, made with a key or account that the org trusts.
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
                        description: True for a Cloister user's own login, made with a key or account that the org trusts.
                        type: boolean
                      principalId:
                        type: string
                    required:
                    - authenticator
                    - principalId
                    type: object
                  user:
                    description: 'The Cloister user whose secrets serve the sandbox: the current caller, if they proved to be one.'
                    nullable: true
                    type: string
                required:
                - current
                - initiator
                type: object
              suspendedBy:
                description: Why the phase is Suspended. Unless that is `Spec`, the next call wakes it.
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
