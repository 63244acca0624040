# An OSPF border router. Only router-id, the areas' ids and the interfaces' names are required.
router-id: 10.255.0.1
metrics: { listen: "127.0.0.1:9342" }

ospf:
  redistribute:
    - source: static
      metric: 20
      filter: [{ prefix: 192.0.2.0/24 }]
  areas:
    - id: 0
      interfaces:
        - name: eth1
          type: point-to-point
          authentication: [{ key-id: 1, algorithm: hmac-sha-256, key: change-me }]
        - { name: eth2, cost: 100, priority: 10 }
        - { name: lo, passive: true }
    - id: 1
      type: stub
      ranges: [{ prefix: 10.1.0.0/16 }]
      interfaces:
        - { name: eth3 }
        - { name: eth4, passive: true }
