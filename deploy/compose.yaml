# The proxy and its Postgres in front of your agent's image, which must listen on 0.0.0.0:$AGENT_PORT.
#
#   export AGENT_IMAGE=my-agent:1.0 POSTGRES_PASSWORD=$(openssl rand -hex 16)    # keep it: the volume does
#   docker compose -f deploy/compose.yaml up --build
name: share-proxy

services:
  share-proxy:
    build: {context: .., dockerfile: deploy/Dockerfile}
    environment:
      SHARE_PROXY_UPSTREAM: http://agent:${AGENT_PORT:-9999}
      SHARE_PROXY_DATABASE_URL: postgres://share_proxy@postgres/share_proxy?sslmode=disable
      SHARE_PROXY_DATABASE_PASSWORD_FILE: /run/secrets/postgres-password
      SHARE_PROXY_OTHER_ROUTES: closed
      SHARE_PROXY_MAX_SPOOL: 256MiB
    secrets: [postgres-password]
    # Loopback only, since X-User-Id is believed. Put a login proxy in front before you widen it.
    ports: ["127.0.0.1:8080:8080"]
    networks: [backend, database]
    tmpfs: ["/tmp:size=320m,mode=1777"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped
    depends_on: [agent, postgres]

  # It publishes no port: that would be a way around the proxy.
  agent:
    image: ${AGENT_IMAGE:?set AGENT_IMAGE to the image of your A2A agent}
    networks: [backend]
    restart: unless-stopped

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: share_proxy
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres-password
    secrets: [postgres-password]
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    restart: unless-stopped

networks:
  backend:
  database: {internal: true}

secrets:
  postgres-password: {environment: POSTGRES_PASSWORD}

volumes:
  postgres:
