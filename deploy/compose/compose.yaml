# provisiond in dry run beside a Prometheus. The pool is Prometheus's own web server, so there is
# traffic from the start. The dashboard is at http://127.0.0.1:9470. See docs/deployment.md.
name: provisiond

services:
  provisiond:
    build: ../..
    ports:
      - 127.0.0.1:9470:9470
    volumes:
      - ./provisiond.toml:/etc/provisiond/provisiond.toml:ro
      - ./admin-token:/etc/provisiond/admin-token:ro
      - state:/var/lib/provisiond
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - metrics:/prometheus
    restart: unless-stopped

volumes:
  state:
  metrics:
