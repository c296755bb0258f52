apiVersion: apps/v1
kind: Deployment
metadata: {{- include "cloister.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "cloister.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "cloister.labels" . | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: cloister
      enableServiceLinks: false
      # After SIGTERM it serves for 5 s more, then gives requests in flight up to 20 s.
      terminationGracePeriodSeconds: 35
      topologySpreadConstraints:
      {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
      {{- else }}
        # Not zones too: the scheduler spreads nothing over nodes that lack one of the keys.
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "cloister.selector" . | nindent 14 }}
          # Pods that a rollout is about to remove do not count.
          matchLabelKeys: [pod-template-hash]
      {{- end }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- with index $.Values $field }}
      {{ $field }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      containers:
        - name: operator
          image: {{ include "cloister.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          env:
            - name: CLOISTER_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: CLOISTER_INSTANCE
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: CLOISTER_IMAGE
              value: {{ include "cloister.image" . | quote }}
            - name: CLOISTER_SETTINGS
              value: {{ include "cloister.settings" . | quote }}
            - name: CLOISTER_LOG_LEVEL
              value: {{ .Values.logLevel | default "info" | quote }}
            {{- with .Values.broker.upstreamProxy.loginSecret }}
            - name: CLOISTER_PROXY_LOGIN
              valueFrom: {secretKeyRef: {name: {{ quote . }}, key: login}}
            {{- end }}
            {{- with .Values.api.supabase.secretName }}
            - name: CLOISTER_SUPABASE_SECRET
              valueFrom: {secretKeyRef: {name: {{ quote . }}, key: secret}}
            {{- end }}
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
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      {{- with .Values.api.tlsSecret }}
          volumeMounts: [{name: api-tls, mountPath: /etc/cloister/api, readOnly: true}]
      volumes: [{name: api-tls, secret: {secretName: {{ quote . }}}}]
      {{- end }}
