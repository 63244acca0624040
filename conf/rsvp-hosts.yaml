# A router for hosts on eth1. It signs what it sends to the router on eth2, and its policy decides who may reserve.
router-id: 10.255.0.2

rsvp:
  mpls: false # no tunnels, and so no MPLS data plane
  interfaces:
    - { name: eth1, bandwidth: 100M, udp: always }
    - name: eth2
      bandwidth: 1G
      authentication: [{ key-id: 1, algorithm: hmac-sha-256, key: change-me }]
  policy:
    - { application: game, action: reject }
    - { application: erp, services: [null-service], dscp: 26 }
    - { sender: 10.1.0.0/24, cap: 5M }
    - { above: 1M, action: reject }
  multicast-routes:
    - { group: 239.1.1.1, from: eth2, to: [eth1] }

  # What "hitless rsvp send" and "hitless rsvp reserve" would do, but for good.
  senders:
    - { session: "10.2.0.9:5004", rate: 800k, application: camera }
  receivers:
    - { session: "239.1.1.1:5004", style: wildcard-filter, rate: 1M, interface: eth2 }
