# An IS-IS router between its area and the backbone. Only router-id, net and the interfaces' names are required.
router-id: 10.255.0.1
metrics: { listen: "127.0.0.1:9342" }

isis:
  net: 49.0001.0000.0000.0001.00
  level: level-1-2
  domain-authentication: [{ algorithm: hmac-sha-256, key: change-me }]
  leak:
    into-level-1: { enabled: true, filter: [{ prefix: 10.255.0.0/16, min-length: 32 }] }
  redistribute:
    - { source: static, level: level-2, filter: [{ prefix: 192.0.2.0/24 }] }
  interfaces:
    - name: eth1
      type: point-to-point
      level: level-2
      authentication: [{ algorithm: hmac-sha-256, key: change-me-too }]
    - { name: eth2, level: level-1, priority: 100 }
    - { name: lo, passive: true }
