# The portal. Its config is the Secret dp42ik-portal; see secrets.yaml.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sso-portal
spec:
  replicas: 2
  selector:
    matchLabels: { app: sso-portal }
  template:
    metadata:
      labels: { app: sso-portal }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { fsGroup: 1000 }
      containers:
        - name: portal
          image: dp42ik:0.1.0
          args: [portal, --config, portal.toml]
          ports:
            - { name: http, containerPort: 8080 }
          volumeMounts:
            - { name: config, mountPath: /etc/dp42ik, readOnly: true }
          # Not /readyz: when the provider is down, people should get the portal's page that says so.
          readinessProbe:
            httpGet: { path: /healthz, port: http }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            initialDelaySeconds: 10
          # Keeps serving while the pod is taken out of its Service.
          lifecycle:
            preStop:
              exec: { command: [node, -e, "setTimeout(() => {}, 5000)"] }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
      volumes:
        - name: config
          secret: { secretName: dp42ik-portal, defaultMode: 288 } # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: sso-portal
spec:
  selector: { app: sso-portal }
  ports:
    - { name: http, port: 80, targetPort: http }
