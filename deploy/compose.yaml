# A trial on one machine. Ports are published on loopback only, since gRPC has no TLS here.
#   POSTGRES_PASSWORD=... GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml up --build
name: cac-controller

services:
  controller:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      CAC_LISTEN: 0.0.0.0:50051
      CAC_METRICS_LISTEN: 0.0.0.0:9464
      CAC_INSECURE: "true"
      CAC_DATABASE: postgresql://cac@postgres/cac
      PGPASSWORD: ${POSTGRES_PASSWORD:?set a password}
    ports: ["127.0.0.1:50051:50051"]
    volumes: ["controller:/data"]
    init: true
    restart: unless-stopped
    stop_grace_period: 60s
    depends_on:
      postgres:
        condition: service_healthy

  web:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [web, --server, "controller:50051", --listen, "0.0.0.0:8080", --insecure]
    ports: ["127.0.0.1:8080:8080"]
    init: true
    restart: unless-stopped

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: cac
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set a password}
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=cac]
      interval: 2s
      retries: 30

  prometheus:
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set a password}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    restart: unless-stopped

volumes:
  controller:
  postgres:
  prometheus:
