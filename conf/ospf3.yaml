# A dual-stack router: OSPFv2 for IPv4 and OSPFv3 for IPv6, on the same interfaces.
router-id: 10.255.0.1

ospf:
  areas:
    - id: 0
      interfaces: &interfaces
        - name: eth1
          type: point-to-point
          authentication: [{ key-id: 1, algorithm: hmac-sha-256, key: change-me }]
        - { name: eth2 }
        - { name: lo, passive: true }

ospf3:
  redistribute:
    - source: static
      filter: [{ prefix: "2001:db8::/32", max-length: 48 }]
  areas:
    - id: 0
      interfaces: *interfaces
