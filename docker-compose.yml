# A whole service on one machine. It needs three secrets in .env: see docs/how-to/server.md.
name: phaseless

x-broker-url: &broker-url redis://:${BROKER_PASSWORD:?set it in .env}@broker:6379/0

x-server: &server
  build: .
  environment:
    PHASELESS_DATABASE_URL: postgresql://phaseless:${DATABASE_PASSWORD:?set it in .env}@database:5432/phaseless
    PHASELESS_BROKER_URL: *broker-url
    WORKER_TOKEN: ${WORKER_TOKEN:?set it in .env}
  volumes:
    - files:/data

x-worker: &worker
  environment:
    PHASELESS_URL: http://server:8000
    PHASELESS_TOKEN: ${WORKER_TOKEN:?set it in .env}
    PHASELESS_BROKER_URL: *broker-url
    PHASELESS_ALIVE_FILE: /data/alive
  depends_on:
    server:
      condition: service_healthy
  healthcheck:
    test: ["CMD-SHELL", "find /data/alive -mmin -2 | grep -q ."]
    interval: 30s
    start_period: 2m
  # Time to finish a block and save a checkpoint.
  stop_grace_period: 90s
  restart: unless-stopped

services:
  database:
    image: postgres:17
    environment:
      POSTGRES_USER: phaseless
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    shm_size: 256mb
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--port", "5432", "--username", "phaseless"]
      interval: 5s
      retries: 20
    restart: unless-stopped

  # It holds nothing that has to be kept.
  broker:
    image: valkey/valkey:8
    command: ["valkey-server", "--bind", "0.0.0.0", "--port", "6379", "--save", "", "--requirepass", "${BROKER_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${BROKER_PASSWORD:?set it in .env}
    healthcheck:
      test: ["CMD-SHELL", "valkey-cli ping | grep -q PONG"]
      interval: 5s
    restart: unless-stopped

  # Applies the migrations, and registers the workers' token unless it is known.
  setup:
    <<: *server
    command: ["phaseless", "token", "create", "workers", "--role", "worker", "--from-env", "WORKER_TOKEN"]
    depends_on:
      database:
        condition: service_healthy

  server:
    <<: *server
    command: ["phaseless", "serve", "--host", "0.0.0.0", "--port", "8000", "--workers", "0"]
    # For a proxy that adds TLS.
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      setup:
        condition: service_completed_successfully
      broker:
        condition: service_healthy
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      start_period: 1m
    restart: unless-stopped

  cpu-worker:
    <<: *worker
    build: .
    command: ["phaseless", "worker", "--device", "cpu"]
    volumes:
      - cpu-cache:/data

  gpu-worker:
    <<: *worker
    profiles: [gpu]
    build:
      context: .
      args:
        EXTRAS: cuda12
    command: ["phaseless", "worker", "--device", "gpu"]
    volumes:
      - gpu-cache:/data
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

volumes:
  database:
  files:
  cpu-cache:
  gpu-cache:
