# Replacing the hitless container loses no packet, provided /etc/hitless/hitless.yaml has "on-sigterm: restart".
# For LDP or RSVP-TE on a kernel without MPLS, add "mpls: { dataplane: software, switch: external }" to that file, and
# "--profile software-switch" to the command. To upgrade:
#   docker compose build hitless && docker compose up --detach --no-deps hitless
x-common: &common
  build: ..
  image: hitless
  network_mode: host # the routes live in the network namespace, so it has to outlive the container
  cap_drop: [ALL]
  cap_add: [NET_ADMIN, NET_RAW, NET_BIND_SERVICE]
  security_opt: ["no-new-privileges:true"]
  read_only: true
  restart: unless-stopped
  volumes:
    - /etc/hitless:/etc/hitless:ro
    - run:/run/hitless
    - state:/var/lib/hitless

services:
  hitless:
    <<: *common
    stop_grace_period: 40s

  switch:
    <<: *common
    profiles: [software-switch]
    command: [switch]
    devices: [/dev/net/tun]
    healthcheck: { disable: true }

volumes:
  run:
  state:
