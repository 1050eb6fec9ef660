# `docker compose up` serves http://127.0.0.1:8000 to this machine alone.
# To let others in, set RATEJUMP_TOKEN, remove RATEJUMP_ALLOW_ANONYMOUS, and remove 127.0.0.1 from the port.
services:
  ratejump:
    build: .
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      RATEJUMP_TOKEN: ${RATEJUMP_TOKEN:-}
      RATEJUMP_ALLOW_ANONYMOUS: "true"
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 30s

volumes:
  data:
