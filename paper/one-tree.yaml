# One tree for one demand, against nodes, distance, swap success and density.
# Its rows also set the formula against the simulation, and give the planning times.
version: 1
scenario:
  network:
    waxman: {nodes: 100, demands: 1}
series:
  nodes:
    network.waxman.nodes: [25, 50, 100, 200, 300, 400, 500]
  distance:
    network.waxman.max_distance_km, network.waxman.min_distance_km:
      [[20, 10], [30, 20], [40, 30], [50, 40], [60, 50]]
  swap success:
    hardware.swap_success: [0.2, 0.3, 0.4, 0.5, 0.6]
  density:
    network.waxman.density: [0.02, 0.03, 0.04, 0.05, 0.06]
algorithms:
  - dp-opt
  - dp-approx
  - balanced-tree
  - shortest-path
  # Waitless paths are far slower than the least rate that is planned by default.
  - {name: q-cast, label: q-cast W=10, options: {sublinks: 10},
     set: {limits.min_rate_hz: 0, hardware.memories: 20}}
  - {name: q-cast, label: q-cast W=5, options: {sublinks: 5}, set: {limits.min_rate_hz: 0}}
  - {name: q-cast, label: q-cast W=1, options: {sublinks: 1}, set: {limits.min_rate_hz: 0}}
seeds: 30
simulate: {pairs: 2000, duration_s: 2000}
