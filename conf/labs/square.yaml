# Two equal paths from A to D.
links:
  - { between: [A, B], cost: 1 }
  - { between: [A, C], cost: 1 }
  - { between: [B, D], cost: 1 }
  - { between: [C, D], cost: 1 }
