apiVersion: v1
kind: ServiceAccount
metadata: {{- include "cloister.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: cloister
  labels: {{- include "cloister.labels" . | nindent 4 }}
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
{{- include "cloister.grant" (list $ "cloister") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "cloister.metadata" . | nindent 2 }}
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
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "cloister.metadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: cloister}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: {{ .Release.Namespace }}}
