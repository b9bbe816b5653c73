# Needs RISMASK_API_KEYS and POSTGRES_PASSWORD, in the environment or in .env.
#   docker compose up --build --scale worker=3

x-database: &database
  RISMASK_DATABASE_URL: postgresql://rismask@postgres/rismask
  # Outside the URL, a password needs no escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}

x-node: &node
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 40s
  depends_on:
    postgres:
      condition: service_healthy

services:
  api:
    <<: *node
    environment:
      <<: *database
      RISMASK_API_KEYS: ${RISMASK_API_KEYS:?set RISMASK_API_KEYS to name:key}
      RISMASK_JOB_THREADS: "0"
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *node
    command: [worker, --host, 0.0.0.0, --metrics-port, "8000"]
    environment:
      <<: *database
      HEALTHCHECK_PATH: /metrics
    deploy:
      replicas: 2

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: rismask
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["jobs:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=rismask]
      interval: 5s
      retries: 12
    restart: unless-stopped

volumes:
  jobs:
