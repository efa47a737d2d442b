# The longest chain of links of 30 to 35 km that a tree can span, against the coherence time.
version: 1
scenario:
  network:
    chain: {length_km: 32.5, spread_km: 2.5}
  limits: {max_links: 256}
vary:
  limits.max_age_s: [0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 100]
  network.chain.total_km:
    [65, 130, 162.5, 195, 227.5, 260, 292.5, 325, 390, 455, 520, 585, 650, 780, 910, 1040,
     1170, 1300, 1560, 1820, 2080, 2340, 2600, 3120, 3640, 4160, 4680]
algorithms:
  - dp-approx
  - balanced-tree
  # These two are not the paper's. They show where its figures and ours part.
  - {name: dp-approx, label: "dp-approx, 2x attempts", set: {hardware.attempt_time_s: 25e-6}}
  - {name: balanced-tree, label: "balanced-tree, 2x attempts",
     set: {hardware.attempt_time_s: 25e-6}}
seeds: 5
