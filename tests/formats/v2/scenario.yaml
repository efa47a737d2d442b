version: 1
hardware: {light_speed_km_s: 200000, emission_success: 0.8, swap_success: 0.9, link_fidelity: 0.97}
links:
  - {a: A, b: B, length_km: 30, loss_db: 7, link_type: barrett-kok, handshake_trips: 2}
  - {a: B, b: C, length_km: 20, link_type: single-click, bright_state: 0.05}
  - {a: C, b: D, length_km: 10, trips: 3}
  - {a: D, b: E, length_km: 10}
trees:
  - {path: [A, B, C], buffers: [4, 2], lanes: [3, 2], order: newest,
     cutoffs_s: [null, 0.02, 0.01], rounds: [[2], [], [4]]}
  - {path: [C, D, E], protocol: asap}
  - {path: [D, E], protocol: pipelined, lanes: [2]}
