# An authority on PostgreSQL, and a Python service behind a gateway. README.md has the first start.
name: xttps

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: xssl
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?see README.md}
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [records]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1]
      interval: 5s

  authority:
    <<: *confined
    build: .
    command: xssl serve --host 0.0.0.0 --admin-port 9701
    environment:
      XSSL_DATABASE: postgres://xssl@database:5432/xssl
      PGPASSWORD: ${DATABASE_PASSWORD:?see README.md}
      XSSL_PASSWORD: ${KEY_PASSWORD:?see README.md}
    volumes: ["authority:/data"]
    networks: [default, records]
    depends_on:
      database: { condition: service_healthy }
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:9701/health').then(({ ok }) => process.exit(ok ? 0 : 1))"]
      interval: 10s

  # Your service. It listens on loopback alone, because whoever reaches it can claim any identity.
  api:
    <<: *confined
    image: python:3-slim
    user: "65534:65534"
    init: true
    command: python3 -u -m http.server 8000 --bind 127.0.0.1 --directory /usr/share/common-licenses
    ports: ["127.0.0.1:8787:8787"] # the gateway's, which shares this container's network

  gateway:
    <<: *confined
    build: .
    network_mode: service:api
    command: >-
      xttps serve --upstream http://127.0.0.1:8000 --host 0.0.0.0 --port 8787
      --identity api.id.json --trust api.trust.json --renew --revocation-state revocations.json
      --access /etc/xttps/access.json --admin-port 9787 --json
    volumes:
      - gateway:/data
      - ./access:/etc/xttps:ro # the folder, since a mounted file misses an editor's replacement of it
    stop_grace_period: 15s
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:9787/health').then(({ ok }) => process.exit(ok ? 0 : 1))"]
      interval: 10s

networks:
  records: { internal: true }

volumes:
  database:
  authority:
  gateway:
