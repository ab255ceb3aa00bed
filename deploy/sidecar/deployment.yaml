# A program with the endpoint beside it, on the pod's own loopback: see docs/proxy.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: shop
  template:
    metadata:
      labels:
        app.kubernetes.io/name: shop
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9380"
    spec:
      # Otherwise a Service named multiget-proxy would set MULTIGET_PROXY_PORT=tcp://…, which is taken for a setting.
      enableServiceLinks: false
      # The program's own time to stop, and then up to 15 s for the endpoint's.
      terminationGracePeriodSeconds: 45
      containers:
        - name: shop
          image: shop # Yours. It writes to the store directly, and reads from here.
          env:
            - name: REDIS_READ_URL
              value: redis://127.0.0.1:6380
      initContainers:
        - name: multiget-proxy
          image: multiget
          # This makes it a sidecar (Kubernetes 1.29 or later): it is ready before the program starts, and stops after it.
          restartPolicy: Always
          args: [proxy]
          env:
            - name: MULTIGET_PROXY_URL
              value: redis://redis:6379
            - name: MULTIGET_REDIS_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: redis
                  key: password
                  optional: true
            # Reads stay on loopback. Only the probes and the metrics can be reached from outside the pod.
            - name: MULTIGET_PROXY_METRICS_HOST
              value: 0.0.0.0
            - name: MULTIGET_PROXY_METRICS_PORT
              value: "9380"
            # Its only caller has stopped by the time it is told to.
            - name: MULTIGET_PROXY_DRAIN_SECONDS
              value: "0"
            # With many pods, let the service in deploy/kubernetes learn from all their reads.
            # - name: MULTIGET_PROXY_PLANNER
            #   value: http://multiget:8000
          ports:
            - name: proxy-metrics
              containerPort: 9380
          resources:
            # There is no CPU limit, since throttling would stall reads.
            requests:
              cpu: 250m
              memory: 256Mi
            limits:
              memory: 1Gi
          startupProbe:
            httpGet:
              path: /readyz
              port: proxy-metrics
            periodSeconds: 1
            failureThreshold: 120
          livenessProbe:
            httpGet:
              path: /healthz
              port: proxy-metrics
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 3
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            seccompProfile:
              type: RuntimeDefault
