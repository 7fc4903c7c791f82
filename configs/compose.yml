# The demo, Prometheus and Grafana, on this machine's loopback: ports 19750, 9090 and 3000.
# For real disks, see docker/docker-compose.yml.

services:
  governor:
    build: ..
    init: true
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    ports: ["127.0.0.1:19750:19750"]
    volumes: ["governor:/var/lib/governor"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:13.2
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/governor.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/governor.yml:ro
      - ./grafana/governor.json:/etc/grafana/dashboards/governor.json:ro
      - grafana:/var/lib/grafana

volumes:
  governor:
  prometheus:
  grafana:
