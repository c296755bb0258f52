{{- /* Whoever may read the operator's own Secrets has every credential already. That includes the operator. */}}
{{- $trusted := printf "authorizer.group('').resource('secrets').namespace('%s').name('cloister-authority').check('get').allowed()" .Release.Namespace }}
# A binding sends a Secret to hosts of its author's choice, which is as good as reading it.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-secret-readers
  labels: {{- include "cloister.labels" . | nindent 4 }}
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
    {{- range list "secretKeyRef" "oauth2.clientSecretRef" "oauth2.refreshTokenRef" "codex.authRef" "githubApp.privateKeyRef" "aws.accessKeyIdRef" "aws.secretAccessKeyRef" "aws.sessionTokenRef" "gcp.keyRef" }}
    - expression: >-
        !object.spec.source.?{{ replace "." ".?" . }}.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.{{ . }}.name).check('get').allowed()
      messageExpression: >-
        'only someone who may read Secret/' + object.spec.source.{{ . }}.name +
        ' can bind it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    {{- end }}
    # The operator writes a rotated refresh token back.
    {{- range list "oauth2.refreshTokenRef" "codex.authRef" }}
    - expression: >-
        !object.spec.source.?{{ replace "." ".?" . }}.hasValue() ||
        authorizer.group('').resource('secrets').namespace(request.namespace)
        .name(object.spec.source.{{ . }}.name).check('update').allowed()
      messageExpression: >-
        'only someone who may update Secret/' + object.spec.source.{{ . }}.name +
        ' can have refresh tokens written to it; ask its owner to apply this SecretBinding'
      reason: Forbidden
    {{- end }}
---
# A Sandbox has its user's secrets, and a user's binding decides what they are.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-users
  labels: {{- include "cloister.labels" . | nindent 4 }}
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
      expression: request.userInfo.username != 'system:serviceaccount:{{ .Release.Namespace }}:cloister'
  validations:
    {{- range list "object" "oldObject" }}
    - expression: >-
        {{ . }} == null || !has({{ . }}.spec.user) || dyn({{ . }}.spec.user) == null ||
        {{ . }}.spec.user == request.userInfo.username ||
        authorizer.group('').resource('users').name({{ . }}.spec.user).check('impersonate').allowed()
      messageExpression: >-
        'only ' + {{ . }}.spec.user + ', or someone who may impersonate them, can name them in spec.user; you are ' +
        request.userInfo.username
      reason: Forbidden
    {{- end }}
---
# A Sandbox's status names the user of a session, and records that its command has run. An AccessPolicy's says what
# holds while it has a fault.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-status
  labels: {{- include "cloister.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [cloister.dev]
        apiVersions: ["*"]
        operations: [UPDATE]
        resources: [sandboxes/status, accesspolicies/status]
  validations:
    - expression: {{ quote $trusted }}
      messageExpression: >-
        "only Cloister's operator can write " + (request.resource.resource == 'sandboxes' ? "a Sandbox's" : "an AccessPolicy's") + ' status'
      reason: Forbidden
---
# A namespace that joins an org can use the org's secrets, and one that leaves escapes its guardrails.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-orgs
  labels: {{- include "cloister.labels" . | nindent 4 }}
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
# A broker is given the secrets of its org, its user and the system, and is known by its pod. The last three
# policies keep those who may only edit a project from making, altering, entering or posing as that pod.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-pods
  labels: {{- include "cloister.labels" . | nindent 4 }}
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
        {{ $trusted }}
      message: >-
        only Cloister makes a sandbox's pods, adds containers to them, or changes their images, owners or cloister.dev/
        marks; change the Agent or the Sandbox instead
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-pod-access
  labels: {{- include "cloister.labels" . | nindent 4 }}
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
        {{ $trusted }}
      message: of a sandbox's containers, only runner can be entered
      reason: Forbidden
    - expression: >-
        variables.user == request.userInfo.username || {{ $trusted }} ||
        authorizer.group('').resource('users').name(variables.user).check('impersonate').allowed()
      messageExpression: >-
        'only ' + variables.user + ', or someone who may impersonate them, can enter their sandbox'
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: cloister-broker-tokens
  labels: {{- include "cloister.labels" . | nindent 4 }}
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
        'system:nodes' in request.userInfo.groups || {{ $trusted }}
      message: only a node may ask for a token with the audience cloister.dev/broker
      reason: Forbidden
{{- range $policy := list "secret-readers" "users" "status" "orgs" "pods" "pod-access" "broker-tokens" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-{{ $policy }}
  labels: {{- include "cloister.labels" $ | nindent 4 }}
spec:
  policyName: cloister-{{ $policy }}
  validationActions: [Deny]
  {{- if eq $policy "pods" }}
  matchResources:
    objectSelector:
      matchExpressions: [{key: cloister.dev/component, operator: In, values: [sandbox, runner, broker]}]
  {{- end }}
  {{- if eq $policy "pod-access" }}
  paramRef:
    parameterNotFoundAction: Allow
    selector:
      matchExpressions: [{key: cloister.dev/component, operator: In, values: [sandbox, runner, broker]}]
  {{- end }}
{{- end }}
{{- /* Services and NetworkPolicies select a sandbox's pods by these labels, and so do people. A selector has no "or". */}}
{{- range $label := list "pod" "sandbox" "warm" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: cloister-pods-{{ $label }}-label
  labels: {{- include "cloister.labels" $ | nindent 4 }}
spec:
  policyName: cloister-pods
  validationActions: [Deny]
  matchResources:
    objectSelector:
      matchExpressions:
        - {key: cloister.dev/{{ $label }}, operator: Exists}
        - {key: cloister.dev/component, operator: NotIn, values: [sandbox, runner, broker]}
{{- end }}
