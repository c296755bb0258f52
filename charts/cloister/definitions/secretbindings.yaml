# Generated from operator/api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
        description: A SecretBinding names a credential, and the only places that it may go.
        properties:
          spec:
            description: 'A credential, and the only places that it may go. It opens no egress: the Agent must allow them too.'
            properties:
              displayName:
                description: 'What a person is asked to sign in to, such as Linear. Default: the key.'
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
                description: The variable holds the path of a file outside the workspace, and that file the placeholder or value.
                nullable: true
                type: object
              inject:
                description: The requests that get the credential. For each header the first entry that matches decides.
                items:
                  properties:
                    allowPlaintext:
                      description: Lets the credential go to the Service without TLS.
                      nullable: true
                      type: boolean
                    basic:
                      description: '`Authorization: Basic`, with the value as the password.'
                      nullable: true
                      properties:
                        username:
                          maxLength: 256
                          type: string
                          x-kubernetes-validations:
                          - message: write printable ASCII with no colon or line break, such as x-access-token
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
                          - message: write the header's name alone, with no colon, space or line break, such as x-api-key
                            rule: self.matches(r'^[\w.-]+$')
                          - message: this header steers the connection and cannot carry a credential; name the one that the service documents, such as x-api-key
                            rule: '!(self.lowerAscii() in [''host'', ''connection'', ''content-length'', ''transfer-encoding'', ''te'', ''trailer'', ''upgrade'', ''keep-alive'', ''expect'', ''accept-encoding'', ''proxy-authorization'', ''proxy-connection''])'
                        prefix:
                          description: Put before the value, with no space added.
                          maxLength: 128
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write printable ASCII on one line, with no line break, such as 'Token '
                            rule: self.matches('^[ -~]*$')
                      required:
                      - name
                      type: object
                    hosts:
                      description: Host names. `*.example.com` is every name below example.com.
                      items:
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'write a bare host name, such as api.github.com or *.example.com: no scheme, port or path, no IP address, and no wildcard as wide as * or *.com'
                          rule: self.matches(r'^(\*\.[\w-]+\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?$')
                        - message: 'a host never matches a Service: write service with its name and namespace'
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
                      description: 'The paths that get the credential, written as in an egress rule. Default: all.'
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
                      description: 'Default: 443.'
                      items:
                        maximum: 65535.0
                        minimum: 1.0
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
                    sigv4:
                      description: Replaces the signature that the client made with placeholders. It needs the source `aws`.
                      nullable: true
                      type: object
                    websocket:
                      description: 'With `false`, a request that opens a WebSocket gets no credential. Default: `true`.'
                      nullable: true
                      type: boolean
                  type: object
                  x-kubernetes-validations:
                  - message: write exactly one of hosts and service
                    rule: has(self.hosts) != has(self.service)
                  - message: 'write exactly one of bearer: {}, basic: {username: NAME}, header: {name: NAME} and sigv4: {}'
                    rule: '[has(self.bearer), has(self.basic), has(self.header), has(self.sigv4)].exists_one(x, x)'
                  - message: a credential goes to a host only over TLS; remove allowPlaintext, or name a service
                    rule: has(self.service) || !has(self.allowPlaintext) || !self.allowPlaintext
                maxItems: 64
                minItems: 1
                nullable: true
                type: array
              key:
                description: The name by which Agents ask for it, and of the variable that holds its placeholder.
                maxLength: 128
                type: string
                x-kubernetes-validations:
                - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                  rule: self.matches(r'^[A-Za-z_]\w*$')
                - message: names that start with CLOISTER_ are reserved; choose another
                  rule: '!self.startsWith(''CLOISTER_'')'
              preset:
                description: The hosts and header of a well-known service, after any entries of `inject`.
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
                    description: An AWS access key, with which the broker signs requests again.
                    nullable: true
                    properties:
                      accessKeyIdRef:
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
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
                          - message: write one word of printable ASCII, with no space or line break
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
                            - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      services:
                        description: 'The only services to sign for, by their signing names, such as s3. Default: all.'
                        items:
                          maxLength: 512
                          type: string
                          x-kubernetes-validations:
                          - message: write one word of printable ASCII, with no space or line break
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
                            - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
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
                        description: The file auth.json, as it is or in base64. Refreshed tokens are written back to it.
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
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
                        - message: write a URL that starts with https:// and has no user name or fragment, such as https://auth.example.com/token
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
                            - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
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
                          - message: write one word of printable ASCII, with no space or line break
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
                        - message: write a URL that starts with https:// and has no user name or fragment, such as https://auth.example.com/token
                          rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                      appId:
                        format: int64
                        minimum: 1.0
                        type: integer
                      installationId:
                        format: int64
                        minimum: 1.0
                        type: integer
                      permissions:
                        additionalProperties:
                          enum:
                          - read
                          - write
                          - admin
                          type: string
                        description: 'The token''s permissions, such as `contents: read`. Default: all of the installation''s.'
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
                            - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      repositories:
                        description: 'Names without their owner, such as shop. Default: all of the installation''s.'
                        items:
                          maxLength: 512
                          type: string
                          x-kubernetes-validations:
                          - message: write one word of printable ASCII, with no space or line break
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
                    description: A short-lived JWT that names the sandbox, signed by Cloister.
                    nullable: true
                    properties:
                      audience:
                        description: The token's `aud`.
                        maxLength: 512
                        type: string
                        x-kubernetes-validations:
                        - message: write the name by which the service knows itself, with no space or line break, such as https://api.example.com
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
                        - message: write a URL that starts with https:// and has no user name or fragment, such as https://auth.example.com/token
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
                        - message: write one word of printable ASCII, with no space or line break
                          rule: self.matches('^[!-~]+$')
                      clientSecretRef:
                        description: The client's secret, which is absent for a public client.
                        nullable: true
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      grant:
                        description: With `AuthorizationCode`, each user signs in and has tokens of their own.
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
                          - message: write one word of printable ASCII, with no space or line break
                            rule: self.matches('^[!-~]+$')
                        description: 'Further parameters, such as `audience`: of the sign-in with `AuthorizationCode`, else of the token request.'
                        maxProperties: 16
                        nullable: true
                        type: object
                      refreshTokenRef:
                        description: When the server rotates the token, the new one is written here. No other binding may use it.
                        nullable: true
                        properties:
                          key:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                              rule: self.matches(r'^[\w.-]+$')
                          name:
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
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
                          - message: write one word of printable ASCII, with no space or line break
                            rule: self.matches('^[!-~]+$')
                        maxItems: 64
                        minItems: 1
                        nullable: true
                        type: array
                      tokenUrl:
                        maxLength: 1024
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL that starts with https:// and has no user name or fragment, such as https://auth.example.com/token
                          rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                      userClaim:
                        description: |-
                          A claim of the ID token, such as `email`, that must name the Sandbox's user. It needs the scope
                          `openid`. Without it, whoever has the sign-in link can connect any account.
                        maxLength: 512
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write one word of printable ASCII, with no space or line break
                          rule: self.matches('^[!-~]+$')
                    required:
                    - clientId
                    - grant
                    - tokenUrl
                    type: object
                    x-kubernetes-validations:
                    - message: the grant ClientCredentials needs clientSecretRef
                      rule: self.grant != 'ClientCredentials' || has(self.clientSecretRef)
                    - message: write refreshTokenRef with the grant RefreshToken, and only with it
                      rule: (self.grant == 'RefreshToken') == has(self.refreshTokenRef)
                    - message: write authorizationUrl with the grant AuthorizationCode, and only with it
                      rule: (self.grant == 'AuthorizationCode') == has(self.authorizationUrl)
                    - message: userClaim is for the grant AuthorizationCode
                      rule: self.grant == 'AuthorizationCode' || !has(self.userClaim)
                  secretKeyRef:
                    description: A key of a Secret in this namespace. In a header, white space around the value is dropped.
                    nullable: true
                    properties:
                      key:
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write a key of the Secret's data, in letters, digits, dashes, underscores and dots, such as token
                          rule: self.matches(r'^[\w.-]+$')
                      name:
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                          rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                    required:
                    - key
                    - name
                    type: object
                type: object
                x-kubernetes-validations:
                - message: 'write exactly one source: secretKeyRef, identity, oauth2, codex, githubApp, aws or gcp; for two credentials, write two SecretBindings'
                  rule: '[has(self.secretKeyRef), has(self.identity), has(self.oauth2), has(self.codex), has(self.githubApp), has(self.aws), has(self.gcp)].exists_one(x, x)'
              ssh:
                description: The value is a private key, with which the sandbox's ssh-agent logs in.
                nullable: true
                properties:
                  knownHosts:
                    description: The only servers that the key logs in to, as lines that `ssh-keyscan` prints.
                    items:
                      maxLength: 2048
                      type: string
                      x-kubernetes-validations:
                      - message: 'write one line that ssh-keyscan prints: a host or [host]:port, the key''s type, and the key'
                        rule: self.matches(r'^([\w.:-]+|\[[\w.:-]+\]:\d+) [\w@.-]+ [\w+/]+=*$')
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
                - message: write an email address or a Kubernetes user name, with no space, such as dev@example.com
                  rule: self.matches('^[!-~]+$')
            required:
            - key
            - source
            type: object
            x-kubernetes-validations:
            - message: 'say where the credential may go: write inject, or a preset such as github, or ssh or exposeTo'
              rule: has(self.inject) || has(self.preset) || has(self.exposeTo) || has(self.ssh)
            - message: 'write user with scope: User, and only with it'
              rule: has(self.user) == (has(self.scope) && self.scope == 'User')
            - message: write the user's email address in lower case
              rule: '!has(self.user) || self.user.contains('':'') || !self.user.contains(''@'') || self.user == self.user.lowerAscii()'
            - message: 'ssh, file and exposeTo need the source secretKeyRef: a minted credential is only ever injected'
              rule: has(self.source.secretKeyRef) || !has(self.ssh) && !has(self.file) && (!has(self.exposeTo) || size(self.exposeTo) == 0)
            - message: an SSH key stays in the operator; remove inject, preset, file and exposeTo
              rule: '!has(self.ssh) || !has(self.inject) && !has(self.preset) && !has(self.file) && (!has(self.exposeTo) || size(self.exposeTo) == 0)'
            - message: 'write sigv4: {} in every entry of inject with the source aws, and only with it'
              rule: '!(has(self.source.aws) && has(self.preset)) && (!has(self.inject) || self.inject.all(entry, has(entry.sigv4) == has(self.source.aws)))'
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
              observedGeneration:
                description: The generation of the spec that this status describes; -1 until the operator has seen the object.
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
