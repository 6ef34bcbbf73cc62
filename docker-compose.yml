# export POSTGRES_PASSWORD=...
# docker compose run --rm migrate keys create admin --admin
# docker compose up --scale worker=2
x-tailsplit: &tailsplit
  build: .
  init: true
  restart: unless-stopped
  environment:
    TAILSPLIT_DATABASE_URL: postgresql://tailsplit@database/tailsplit
    TAILSPLIT_BROKER_URL: redis://broker/0
    TAILSPLIT_RETENTION_DAYS: ${TAILSPLIT_RETENTION_DAYS:-}
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password}
  depends_on:
    migrate: {condition: service_completed_successfully}
    broker: {condition: service_healthy}

services:
  migrate:
    <<: *tailsplit
    command: [migrate]
    restart: "no"
    depends_on:
      database: {condition: service_healthy}

  api:
    <<: *tailsplit
    command: [serve, --host, 0.0.0.0, --port, "8000", --workers, "0"]
    ports: ["${TAILSPLIT_PUBLISH:-127.0.0.1:8000}:8000"]
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/healthz', trust_env=False).raise_for_status()"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *tailsplit
    command: [worker, --workers, "1"]
    healthcheck:
      test: [CMD, tailsplit, worker, --probe]
      interval: 30s
      start_period: 30s

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: tailsplit
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tailsplit]
      interval: 2s
      retries: 30

  broker: # it holds nothing worth keeping, so it has no volume
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  database:
