# Optional: shares sign-outs between replicas. Only pods with a sidecar may connect.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sso-redis
spec:
  serviceName: sso-redis
  replicas: 1
  selector:
    matchLabels: { app: sso-redis }
  template:
    metadata:
      labels: { app: sso-redis }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsUser: 999, runAsGroup: 999, fsGroup: 999 }
      containers:
        - name: redis
          image: redis:7-alpine
          args: [redis-server, --appendonly, "yes", --dir, /data]
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            tcpSocket: { port: redis }
          volumeMounts:
            - { name: data, mountPath: /data }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: sso-redis
spec:
  selector: { app: sso-redis }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: sso-redis
spec:
  podSelector:
    matchLabels: { app: sso-redis }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { dp42ik: sidecar }
      ports:
        - { protocol: TCP, port: 6379 }
