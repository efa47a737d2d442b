version: 1
max_span_km: 20
default_length_km: 5
nodes:
  - {name: A, x_km: 0, y_km: 0, memories: 20, attempt_time_s: 25e-6, emission_success: 0.4}
  - {name: B, x_km: 6, y_km: 8, depolarizing_rate_hz: 0.05, dephasing_rate_hz: 0.1}
  - {name: No, latitude: 49.6, longitude: 6.1, swap_depolarizing: 0.01}
links:
  - {a: A, b: B, link_fidelity: 0.99}
  - {a: B, b: No, success: 0.02}
  - {a: No, b: Zürich, optical_bsm_success: 0.3, attenuation_db_per_km: 0.2}
  - {a: A, b: Zürich, length_km: 30, attenuation_length_km: 22}
hardware: {swap_success: 0.5, swap_time_s: 20e-6, classical_latency_s: 50e-6}
limits: {max_links: 8, max_age_s: 1, min_rate_hz: 0.0001}
demands:
  - {source: A, destination: No, min_fidelity: 0.9, weight: 2}
  - {source: B, destination: Zürich, max_rate_hz: 5, id: capped}
events:
  - {at_s: 1e9, fail_link: [A, B]}
  - {at_s: 2e9, restore_link: [A, B]}
  - {at_s: 3e9, degrade_link: [B, No], factor: 0.5}
  - {at_s: 4e9, fail_node: B}
  - {at_s: 5e9, restore_node: B}
  - {at_s: 6e9, set_capacity: {node: B, attempt_rate_hz: 1000, memories: 4}}
  - {at_s: 7e9, add_demand: {source: A, destination: Zürich, id: late}}
  - {at_s: 8e9, remove_demand: capped}
options:
  q-cast: {sublinks: 1}
