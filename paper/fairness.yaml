# How many demands get a tree, under the paper's objective and under the fair one.
version: 1
scenario:
  network:
    waxman: {nodes: 100}
vary:
  network.waxman.demands: [2, 5, 10, 15, 20]
algorithms:
  - iter-dpa
  - iter-bal
  - iter-sp
  - {name: iter-dpa, label: "iter-dpa, fair", objective: fair}
  - {name: dp-approx, label: one tree each}
seeds: 20
