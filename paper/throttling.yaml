# Throttled trees against those whose links also use their nodes' spare attempts.
version: 1
scenario:
  network:
    waxman: {nodes: 100}
vary:
  hardware.swap_success: [0.2, 0.3, 0.4, 0.5, 0.6]
  network.waxman.demands: [1, 10]
algorithms:
  - dp-approx
  - {name: dp-approx, label: "dp-approx, unthrottled", throttled: false}
  - iter-bal
  - {name: iter-bal, label: "iter-bal, unthrottled", throttled: false}
seeds: 10
simulate: {pairs: 3000}
