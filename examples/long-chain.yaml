# yaml-language-server: $schema=../docs/scenario.schema.json
# 32 uneven links over 500 km, with better swaps and memories than the defaults.
#   swaptree simulate examples/long-chain.yaml --duration 600 --report chain.html
#   swaptree simulate examples/long-chain.yaml --duration 600 --protocol pipelined
version: 1
network:
  chain: {links: 32, total_km: 500, spread_km: 8, seed: 1}
hardware:
  swap_success: 0.6
  link_fidelity: 0.999
  depolarizing_rate_hz: 0.01
limits:
  max_age_s: 5
demands:
  - {source: n0, destination: n32}
