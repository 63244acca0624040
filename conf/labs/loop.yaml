# The example of "Enhanced OSPF Graceful Restart" (Hounkonnou and Fabre), with a site S that hangs off C.
# If D-F fails while C is frozen, traffic for F loops C > D > B > C.
links:
  - { between: [A, B], cost: 1 }
  - { between: [B, C], cost: 1 }
  - { between: [C, D], cost: 1, reverse-cost: 5 }
  - { between: [D, B], cost: 1 }
  - { between: [D, F], cost: 1 }
  - { between: [A, E], cost: 10 }
  - { between: [C, E], cost: 3 }
  - { between: [E, G], cost: 1 }
  - { between: [G, F], cost: 1 }
  - { between: [C, S], cost: 1 }
