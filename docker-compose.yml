# POSTGRES_PASSWORD=... docker compose up --scale worker=2
# The password becomes part of a URL, so keep it to letters and digits.
x-tailsplit: &tailsplit
  build: .
  restart: unless-stopped
  environment:
    TAILSPLIT_DATABASE_URL: postgresql://tailsplit:${POSTGRES_PASSWORD:?choose a password}@database/tailsplit
    TAILSPLIT_BROKER_URL: redis://broker/0
  depends_on:
    database: {condition: service_healthy}
    broker: {condition: service_healthy}

services:
  api:
    <<: *tailsplit
    command: [serve, --host, 0.0.0.0, --workers, "0"]
    ports: ["127.0.0.1:8000:8000"] # there are no keys, so it stays on this machine

  worker:
    <<: *tailsplit
    command: [worker, --workers, "1"]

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

  broker:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  database:
