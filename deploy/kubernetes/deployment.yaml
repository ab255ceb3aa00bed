apiVersion: apps/v1
kind: Deployment
metadata:
  name: multiget
  labels:
    app.kubernetes.io/name: multiget
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels:
      app.kubernetes.io/name: multiget
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: multiget
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9000"
    spec:
      # Otherwise the Service puts MULTIGET_PORT=tcp://… in the environment, which the service takes for a setting.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Time to drain and to finish a solve that is still queued.
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: multiget
      containers:
        - name: multiget
          image: multiget
          ports:
            - name: http
              containerPort: 8000
            - name: metrics
              containerPort: 9000
          env:
            # A scrape that annotations set up carries no token, so it has a port of its own. The Service leaves it out.
            - name: MULTIGET_METRICS_PORT
              value: "9000"
            # A pod that is stopping goes on serving until every node has heard of it.
            - name: MULTIGET_DRAIN_SECONDS
              value: "10"
            # One process for large requests and one for long solves, of 1 GiB each, fit the limit beside the worker.
            - name: MULTIGET_POOL_PROCESSES
              value: "1"
            - name: MULTIGET_POOL_MEMORY_BYTES
              value: "1073741824"
            - name: MULTIGET_TOKEN
              valueFrom:
                secretKeyRef:
                  name: multiget
                  key: token
                  optional: true
          resources:
            # One worker uses one core. There is no CPU limit, since throttling would stall reads.
            requests:
              cpu: "1"
              memory: 512Mi
            limits:
              memory: 3Gi
          startupProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
