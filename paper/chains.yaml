# Chains of 500 and 1000 km against the length of their links, and chains of unequal links.
version: 1
scenario:
  network:
    chain: {}
series:
  500 km:
    network.chain.length_km: [20, 25, 30, 32, 35, 40, 45, 50]
    network.chain.total_km: [500]
  1000 km:
    network.chain.length_km: [20, 25, 30, 32, 35, 40, 45, 50]
    network.chain.total_km: [1000]
  links of 10 to 50 km:
    network.chain.links: [3, 5, 7, 9, 11, 13, 15]
    network.chain.length_km, network.chain.spread_km: [[30, 20]]
algorithms:
  - dp-approx
  - balanced-tree
  # These three are not the paper's. They show where its figures and ours part.
  - {name: dp-approx, label: 2x age, set: {limits.max_age_s: 4}}
  - {name: dp-approx, label: 2x attempts, set: {hardware.attempt_time_s: 25e-6}}
  - {name: dp-approx, label: 2x both, set: {limits.max_age_s: 4, hardware.attempt_time_s: 25e-6}}
  - {name: q-cast, label: q-cast W=10, options: {sublinks: 10},
     set: {limits.min_rate_hz: 0, hardware.memories: 20}}
seeds: 20
simulate: {pairs: 300, duration_s: 1e4}
