# A service with the gateway beside it, which signs on with the pod's service account. No key is stored anywhere.
apiVersion: v1
kind: ServiceAccount
metadata: { name: web, namespace: shop }
---
apiVersion: v1
kind: ConfigMap
metadata: { name: web-access, namespace: shop }
data:
  access.json: |
    {
      "version": 1,
      "rules": [{ "name": "cart", "who": { "subject": "k8s/shop/cart" }, "allow": ["GET /*"] }]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: web, namespace: shop }
spec:
  replicas: 1 # for more, give the gateway a --store
  selector:
    matchLabels: { app: web }
  template:
    metadata:
      labels: { app: web }
    spec:
      serviceAccountName: web
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        {
          runAsNonRoot: true,
          runAsUser: 1000,
          runAsGroup: 1000,
          fsGroup: 1000,
          seccompProfile: { type: RuntimeDefault },
        }
      initContainers:
        # The gateway rewrites its trust file when the root is rotated, and a ConfigMap is read-only.
        - name: trust
          image: xttps:0.2.0
          command: [cp, /etc/xssl/root.cert.json, /data/]
          securityContext:
            &confined { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: roots, mountPath: /etc/xssl, readOnly: true }
            - { name: data, mountPath: /data }
      containers:
        # Your service. It listens on loopback alone, because whoever reaches it can claim any identity.
        - name: web
          image: python:3-slim
          command: [python3, -u, -m, http.server, "8000", --bind=127.0.0.1, --directory=/usr/share/common-licenses]
          lifecycle:
            preStop: { sleep: { seconds: 15 } } # outlives the gateway's --stop-delay and --grace
          securityContext: *confined
        - name: gateway
          image: xttps:0.2.0
          command: [xttps, serve]
          args:
            - --upstream=http://127.0.0.1:8000
            - --host=0.0.0.0
            - --port=8787
            - --oidc-token-file=/var/run/secrets/xssl/token
            - --trust=/data/root.cert.json
            - --renew
            - --revocation-state=/data/revocations.json
            - --access=/etc/xttps/access.json
            - --admin-host=0.0.0.0
            - --admin-port=9090
            - --admin-token-file=/secrets/admin-token
            - --json
          ports:
            - { name: xttps, containerPort: 8787 }
            - { name: admin, containerPort: 9090 }
          startupProbe: { httpGet: { path: /live, port: admin }, periodSeconds: 2, failureThreshold: 30 }
          livenessProbe: { httpGet: { path: /live, port: admin }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /health, port: admin }, timeoutSeconds: 5 }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
          securityContext: *confined
          volumeMounts:
            - { name: token, mountPath: /var/run/secrets/xssl, readOnly: true }
            - { name: access, mountPath: /etc/xttps, readOnly: true } # no subPath, which would never be updated
            - { name: secrets, mountPath: /secrets, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - name: token
          projected:
            sources: [{ serviceAccountToken: { path: token, audience: xssl, expirationSeconds: 600 } }]
        - { name: access, configMap: { name: web-access } }
        - { name: roots, configMap: { name: xssl-roots } }
        - { name: secrets, secret: { secretName: gateway, defaultMode: 0440 } }
        - { name: data, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata: { name: web, namespace: shop }
spec:
  selector: { app: web }
  ports: [{ name: xttps, port: 8787, targetPort: xttps }]
  # Without a store, a handshake must stay with one pod, also while a rollout runs two.
  sessionAffinity: ClientIP
