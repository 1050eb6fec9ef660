# `docker compose up` serves http://127.0.0.1:8000 to this machine alone.
#
# - To let others in, set RATEJUMP_TOKEN, and remove 127.0.0.1 from the port and the line RATEJUMP_ALLOW_ANONYMOUS.
# - The config file is deploy/ratejump.toml, or the file that RATEJUMP_CONFIG_FILE names.
# - Other variables, such as limits and the secrets that the config file names, go in a file .env beside this one.
#
# `docker compose --profile cluster up node-1 node-2 node-3` serves one cluster on ports 8001 to 8003: see docs/cluster.md.
x-environment: &environment
  RATEJUMP_TOKEN: ${RATEJUMP_TOKEN:-}
  RATEJUMP_INGEST_TOKEN: ${RATEJUMP_INGEST_TOKEN:-}
  RATEJUMP_READ_TOKEN: ${RATEJUMP_READ_TOKEN:-}
  RATEJUMP_ALLOW_ANONYMOUS: "true"
  RATEJUMP_CONFIG: /etc/ratejump.toml

x-ratejump: &ratejump
  build: .
  env_file:
    - path: .env
      required: false
  restart: unless-stopped
  stop_grace_period: 30s

# The short form would take a bare file name for a volume's name, and make a folder where the file is missing.
x-config: &config
  type: bind
  source: ${RATEJUMP_CONFIG_FILE:-./deploy/ratejump.toml}
  target: /etc/ratejump.toml
  read_only: true

x-node: &node
  <<: *ratejump
  profiles: [cluster]
  environment:
    <<: *environment
    RATEJUMP_NATS: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
  volumes: [*config]
  depends_on: [nats-1, nats-2, nats-3]

x-broker: &broker
  profiles: [cluster]
  image: nats:2.15
  restart: unless-stopped

services:
  ratejump:
    <<: *ratejump
    ports: ["127.0.0.1:8000:8000"]
    environment: *environment
    volumes: ["data:/data", *config]

  node-1:
    <<: *node
    ports: ["127.0.0.1:8001:8000"]

  node-2:
    <<: *node
    ports: ["127.0.0.1:8002:8000"]

  node-3:
    <<: *node
    ports: ["127.0.0.1:8003:8000"]

  nats-1:
    <<: *broker
    command: >-
      --config /etc/nats.conf --name nats-1 --store_dir /data --cluster_name ratejump --cluster nats://0.0.0.0:6222
      --routes nats://nats-1:6222,nats://nats-2:6222,nats://nats-3:6222
    volumes: ["./deploy/nats.conf:/etc/nats.conf:ro", "nats-1:/data"]

  nats-2:
    <<: *broker
    command: >-
      --config /etc/nats.conf --name nats-2 --store_dir /data --cluster_name ratejump --cluster nats://0.0.0.0:6222
      --routes nats://nats-1:6222,nats://nats-2:6222,nats://nats-3:6222
    volumes: ["./deploy/nats.conf:/etc/nats.conf:ro", "nats-2:/data"]

  nats-3:
    <<: *broker
    command: >-
      --config /etc/nats.conf --name nats-3 --store_dir /data --cluster_name ratejump --cluster nats://0.0.0.0:6222
      --routes nats://nats-1:6222,nats://nats-2:6222,nats://nats-3:6222
    volumes: ["./deploy/nats.conf:/etc/nats.conf:ro", "nats-3:/data"]

volumes:
  data:
  nats-1:
  nats-2:
  nats-3:
