# RSVP-TE over OSPF. One tunnel has its hops written out, and the other has its path computed.
router-id: 10.255.0.1

ospf: # advertises RSVP's bandwidth, with nothing more to set
  areas:
    - id: 0.0.0.0
      interfaces:
        - { name: eth1, type: point-to-point }
        - { name: eth2, type: point-to-point }
        - { name: lo, passive: true }

rsvp:
  hello-interval: 3
  graceful-restart: { restart-time: 120, recovery-time: 120 }
  interfaces:
    - { name: eth1, bandwidth: 1G }
    - { name: eth2, bandwidth: 100M, te-metric: 50, groups: [3] }
  tunnels:
    - name: to-r4
      to: 10.255.0.4
      bandwidth: 10M
      path: [10.1.0.2, 10.2.0.3, 10.255.0.4 loose]
      prefixes: [10.255.0.4/32]
    - name: voice-to-r5
      to: 10.255.0.5
      bandwidth: 2M
      setup-priority: 2
      exclude-any: [3]
      prefixes: [192.0.2.0/24]
