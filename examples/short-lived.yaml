# yaml-language-server: $schema=../docs/scenario.schema.json
# 60 km of fibre in four spans, with memories that last a quarter of a second.
network:
  chain: {links: 4, length_km: 15}
hardware:
  light_speed_km_s: 200000
  depolarizing_rate_hz: 4
  emission_success: 0.4
