# yaml-language-server: $schema=../docs/scenario.schema.json
# Good trapped ions with three repeaters, and with the uncertainties of a data sheet.
# distance.py draws their key against the length of the chain.
network:
  chain: {links: 4, total_km: 200}
hardware:
  preset: ion-2023-gaussian
  emission_success: 80%
  coupling_efficiency: 80 ± 5%
  conversion_efficiency: 60 ± 5%
  visibility: 99 ± 0.3%
  dark_count: 1e-7
  t2_s: 3 ± 0.5 s
  swap_fidelity: 99 ± 0.3%
  readout_error: 0.2%
qkd: {block_s: 24 h}
limits: {max_age_s: 100, min_rate_hz: 0}
demands:
  - {source: n0, destination: n4, measure: true}
