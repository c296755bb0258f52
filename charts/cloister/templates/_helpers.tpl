{{/* Names are fixed: a cluster has one Cloister, and brokers and verifiers know its Service by name. */}}

{{- define "cloister.selector" -}}
app.kubernetes.io/name: cloister
app.kubernetes.io/component: operator
{{- end }}

{{- define "cloister.labels" -}}
{{ include "cloister.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{- define "cloister.metadata" -}}
name: cloister
namespace: {{ .Release.Namespace }}
labels: {{- include "cloister.labels" . | nindent 2 }}
{{- end }}

{{/* Gives the operator a ClusterRole wherever it works. Takes (list $ ROLE). */}}
{{- define "cloister.grant" }}
{{- $root := first . }}
{{- $role := last . }}
{{- $namespaces := list "" }}
{{- with $root.Values.watchNamespaces }}
{{- $namespaces = append . $root.Release.Namespace | uniq | sortAlpha }}
{{- end }}
{{- range $namespaces }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ if . }}RoleBinding{{ else }}ClusterRoleBinding{{ end }}
metadata:
  {{- if . }}
  # The plain name may be that of a Role's binding, and what a binding refers to cannot change.
  name: {{ $role }}-watched
  namespace: {{ quote . }}
  {{- else }}
  name: {{ $role }}
  {{- end }}
  labels: {{- include "cloister.labels" $root | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $role }}}
subjects:
  - {kind: ServiceAccount, name: cloister, namespace: {{ $root.Release.Namespace }}}
{{- end }}
{{- end }}

{{- define "cloister.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "cloister.issuer" -}}
{{ .Values.issuer | default (printf "http://cloister.%s.svc.%s" .Release.Namespace .Values.cluster.domain) }}
{{- end }}

{{- define "cloister.settings" -}}
{{ dict
  "issuer" (include "cloister.issuer" .)
  "clusterDomain" .Values.cluster.domain
  "clusterCidrs" .Values.cluster.cidrs
  "dnsPeers" .Values.cluster.dns
  "imagePullPolicy" .Values.image.pullPolicy
  "imagePullSecrets" .Values.imagePullSecrets
  "operatorLabels" (include "cloister.selector" . | fromYaml)
  "namespaces" .Values.watchNamespaces
  "signingKeys" .Values.signingKeys
  "internalCa" .Values.internalCa
  "api" (omit .Values.api "kubeconfigUsers")
  "broker" .Values.broker
  "sandboxes" (dict "defaultLimits" ((.Values.sandboxes).defaultLimits | default dict))
  "secrets" .Values.secrets
  | toJson | replace "$" "$$" }}
{{- end }}
