# Every key of version 1. sweep.csv holds its results, so neither file may change.
version: 1
scenario:
  network:
    chain: {links: 2, length_km: 10, spread_km: 2}
series:
  links:
    network.chain.links: [2, 4]
  lengths:
    network.chain.length_km, network.chain.spread_km: [[10, 2], [20, 4]]
vary:
  hardware.swap_success: [0.4, 0.6]
algorithms:
  - dp-approx
  - name: q-cast
    label: waitless
    objective: total
    protocol: waiting
    throttled: true
    options: {sublinks: 10}
    set: {limits.min_rate_hz: 0, hardware.memories: 20}
seeds: [1, 2]
simulate: {duration_s: 1000, pairs: 100, backend: bell}
timeout_s: 60
