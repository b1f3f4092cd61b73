# Set it up once, and then start it:
#   docker compose run --rm kith join kith1-… --name nas --public 2TB
#   docker compose up -d
name: kith
services:
  kith:
    build:
      context: ../..
      dockerfile: packaging/docker/Dockerfile
    restart: unless-stopped
    # Behind Docker's bridge, kith would tell members an address that they cannot
    # reach, and neither mDNS nor port mapping would work.
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 1m
    volumes:
      - home:/data
volumes:
  home:
