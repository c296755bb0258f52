# kubectl label namespace NAME pod-security.kubernetes.io/enforce=restricted
# There the broker gets a pod of its own, and no container has any privilege. The Agent needs no change.
apiVersion: cloister.dev/v1alpha1
kind: Agent
metadata:
  name: reader
spec:
  image: cloister.test/tools:dev # any image with curl
  egress:
    allow:
      - host: docs.example.com
        methods: [GET]
        websocket: false
---
apiVersion: cloister.dev/v1alpha1
kind: Sandbox
metadata:
  name: read
spec:
  agentRef: {name: reader}
  command: [curl, -fsS, "https://docs.example.com/guide"]
