# Many trees for many demands, against nodes, demands, distance, swap success and density.
version: 1
scenario:
  network:
    waxman: {nodes: 100, demands: 10}
series:
  nodes:
    network.waxman.nodes: [25, 50, 100, 150]
  demands:
    network.waxman.demands: [2, 5, 10, 15, 20]
  distance:
    network.waxman.max_distance_km, network.waxman.min_distance_km:
      [[20, 10], [30, 20], [40, 30], [50, 40], [60, 50]]
  swap success:
    hardware.swap_success: [0.2, 0.3, 0.4, 0.5, 0.6]
  density:
    network.waxman.density: [0.02, 0.03, 0.04, 0.05, 0.06]
algorithms:
  - lp
  - iter-dpa
  - iter-bal
  - iter-sp
  # Waitless paths are far slower than the least rate that is planned by default.
  - {name: q-cast, label: q-cast W=10, options: {sublinks: 10},
     set: {limits.min_rate_hz: 0, hardware.memories: 20}}
  - {name: q-cast, label: q-cast W=5, options: {sublinks: 5}, set: {limits.min_rate_hz: 0}}
  - {name: delft-lp, set: {limits.min_rate_hz: 0}}
  - iter-opt  # Not the paper's. It shows how much of the gap to lp comes from halving nodes.
seeds: 10
simulate: {pairs: 2000, duration_s: 200}
