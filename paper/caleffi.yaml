# Against Caleffi's search of every path, on 15 nodes. Of their 105 pairs, the two densities
# link 22 and 45, which is a mean degree of 3 and of 6. Too few pairs are within 10 km for the
# second, so its links may be longer. The third setting tries links that differ more.
version: 1
scenario:
  network:
    waxman: {nodes: 15, side_km: 25, demands: 1, min_distance_km: 0, max_distance_km: 36}
vary:
  hardware.swap_success: [0.2, 0.3, 0.4, 0.5, 0.6]
  network.waxman.density, network.waxman.max_link_km: [[0.214, 10], [0.429, 15], [0.214, 25]]
algorithms: [dp-opt, dp-approx, balanced-tree, caleffi]
seeds: 100
