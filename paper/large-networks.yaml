# Many trees on up to 500 nodes. lp is left out, because each case would take seconds.
version: 1
scenario:
  network:
    waxman: {demands: 10}
vary:
  network.waxman.nodes: [25, 50, 100, 200, 300, 400, 500]
algorithms:
  - iter-dpa
  - iter-bal
  - iter-sp
  # Waitless paths are far slower than the least rate that is planned by default.
  - {name: q-cast, label: q-cast W=10, options: {sublinks: 10},
     set: {limits.min_rate_hz: 0, hardware.memories: 20}}
  - {name: q-cast, label: q-cast W=5, options: {sublinks: 5}, set: {limits.min_rate_hz: 0}}
  - {name: delft-lp, set: {limits.min_rate_hz: 0}}
seeds: 10
simulate: {pairs: 2000, duration_s: 200}
