# Two nodes of one authority, on a PostgreSQL database of yours. README.md makes the Secrets.
apiVersion: v1
kind: ServiceAccount
metadata: { name: authority, namespace: xssl }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: authority, namespace: xssl }
spec:
  replicas: 2
  selector:
    matchLabels: { app: authority }
  template:
    metadata:
      labels: { app: authority }
    spec:
      serviceAccountName: authority
      enableServiceLinks: false
      securityContext:
        {
          runAsNonRoot: true,
          runAsUser: 1000,
          runAsGroup: 1000,
          fsGroup: 1000,
          seccompProfile: { type: RuntimeDefault },
        }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: authority }
      containers:
        - name: authority
          image: xttps:0.2.0
          command: [xssl, serve]
          args:
            - --host=0.0.0.0
            - --password-file=/secrets/password
            - --admin-host=0.0.0.0
            - --admin-port=9090
            - --admin-token-file=/secrets/admin-token
          env:
            - { name: XSSL_CA, value: /ca }
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: { name: authority, key: database-password }
          ports:
            - { name: http, containerPort: 8700 }
            - { name: admin, containerPort: 9090 }
          startupProbe: { httpGet: { path: /live, port: admin }, periodSeconds: 2, failureThreshold: 30 }
          livenessProbe: { httpGet: { path: /live, port: admin }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /health, port: admin }, timeoutSeconds: 5 }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
          securityContext:
            &confined { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: secrets, mountPath: /secrets, readOnly: true }
            - { name: secrets, mountPath: /ca/authority.json, subPath: authority.json, readOnly: true }
            - { name: secrets, mountPath: /ca/root.cert.json, subPath: root.cert.json, readOnly: true }
            - { name: keys, mountPath: /ca/keys, readOnly: true }
        # Passes on the keys that sign service accounts' tokens. Leave it out if your cluster's issuer is a public URL.
        - name: cluster-keys
          image: kubectl:1.34 # any image that holds kubectl
          command: [kubectl, proxy, --port=8001, --accept-paths=^/openid/v1/jwks$]
          resources:
            requests: { cpu: 10m, memory: 32Mi }
          securityContext: *confined
      volumes:
        - { name: secrets, secret: { secretName: authority, defaultMode: 0440 } }
        - { name: keys, secret: { secretName: authority-keys, defaultMode: 0440 } }
---
apiVersion: v1
kind: Service
metadata: { name: authority, namespace: xssl }
spec:
  selector: { app: authority }
  ports: [{ name: http, port: 8700, targetPort: http }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: authority, namespace: xssl }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: authority }
