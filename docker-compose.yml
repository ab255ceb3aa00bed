# The whole chain: a Redis Cluster, the endpoint before it, the service that plans for the endpoint behind a balancer,
# load on both, and monitoring. See docs/deploying.md and docs/proxy.md.
# Every port is published on loopback only.
name: multiget

services:
  multiget:
    build: .
    deploy:
      replicas: 2
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 90s # Time to drain and to finish a solve that is still queued.
    restart: unless-stopped

  balancer:
    image: haproxy:3.2-alpine
    environment:
      LISTEN: ":8000"
      INSTANCES: multiget:8000
      NAMESERVER: 127.0.0.11:53 # Docker's own.
    volumes:
      - ./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      multiget:
        condition: service_healthy
    restart: unless-stopped

  redis:
    image: redis:8.2-alpine
    user: redis
    init: true
    command: [sh, /scripts/cluster.sh]
    volumes:
      - ./deploy/compose:/scripts:ro

  proxy:
    build: .
    command: [proxy, "redis://redis:7000", --planner, "http://balancer:8000", --host, 0.0.0.0, --allow-no-password]
    environment:
      MULTIGET_PROXY_METRICS_PORT: "9380"
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9380/readyz')"]
      interval: 2s
      start_period: 60s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["127.0.0.1:6380:6380"]
    depends_on: [redis, balancer]
    stop_grace_period: 20s
    restart: unless-stopped

  reads:
    image: redis:8.2-alpine
    user: redis
    init: true
    command: [sh, /scripts/reads.sh]
    volumes:
      - ./deploy/compose:/scripts:ro
    depends_on:
      proxy:
        condition: service_healthy
    restart: on-failure

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/multiget.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

  locust:
    build:
      context: .
      dockerfile: loadtest/Dockerfile
    command: ["--host", "http://balancer:8000", "--users", "20", "--spawn-rate", "10", "--run-time", "5m"]
    ports: ["127.0.0.1:8089:8089"]
    depends_on: [balancer]
