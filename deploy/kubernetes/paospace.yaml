# paospace, with the sidecar in its pod. paospace listens on 127.0.0.1:8000; only the sidecar's port is exposed.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: paospace
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels: { app: paospace }
  template:
    metadata:
      labels: { app: paospace, dp42ik: sidecar }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      containers:
        - name: sidecar
          image: dp42ik:0.1.0
          args: [sidecar]
          envFrom:
            - secretRef: { name: dp42ik-cca }
          env:
            - { name: DP42IK_UPSTREAM, value: "http://127.0.0.1:8000" }
            - { name: DP42IK_LISTEN, value: ":8192" }
          ports:
            - { name: http, containerPort: 8192 }
          readinessProbe:
            httpGet: { path: /dp42ik/readyz, port: http }
            periodSeconds: 5
          livenessProbe:
            httpGet: { path: /dp42ik/healthz, port: http }
            initialDelaySeconds: 10
          # Keeps serving while the pod is taken out of its Service.
          lifecycle:
            preStop:
              exec: { command: [node, -e, "setTimeout(() => {}, 5000)"] }
          resources:
            requests: { cpu: 250m, memory: 192Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
        - name: paospace
          image: paospace:1
          command: [/app/cca, -c, /app/cca.scfgs]
          volumeMounts:
            - { name: config, mountPath: /app/cca.scfgs, subPath: cca.scfgs, readOnly: true }
          # Outlives the sidecar's last request.
          lifecycle:
            preStop:
              exec: { command: [sleep, "15"] }
      volumes:
        - name: config
          secret: { secretName: paospace }
---
apiVersion: v1
kind: Service
metadata:
  name: paospace
spec:
  selector: { app: paospace }
  ports:
    - { name: http, port: 80, targetPort: http }
---
# Even if paospace listens on every address, nothing reaches it but through the sidecar.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: paospace
spec:
  podSelector:
    matchLabels: { app: paospace }
  policyTypes: [Ingress]
  ingress:
    - ports:
        - { protocol: TCP, port: 8192 }
