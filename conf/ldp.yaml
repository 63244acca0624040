# LDP over OSPF. Every loopback gets a label, and OSPF avoids a link until LDP is ready on it.
router-id: 10.255.0.1

mpls:
  dataplane: auto # the kernel if it has MPLS, and else the software switch

ospf:
  areas:
    - id: 0.0.0.0
      interfaces:
        - { name: eth1, type: point-to-point }
        - { name: eth2, type: point-to-point }
        - { name: lo, passive: true }

ldp:
  label-distribution: unsolicited
  igp-sync: true
  filter:
    - { prefix: 10.255.0.0/16, min-length: 32 }
  graceful-restart: { reconnect-time: 120, recovery-time: 120, forwarding-hold-time: 180 }
  interfaces:
    - { name: eth1 }
    - { name: eth2 }
  neighbors:
    - { id: 10.255.0.2, password: change-me }
