# yaml-language-server: $schema=../docs/scenario.schema.json
# An invented city with three demands. A fibre is cut after 40 s and mended after 80 s.
#   swaptree simulate examples/metro.yaml --objective fair --duration 120 --report metro.html
version: 1
nodes:  # Links take their lengths from these positions.
  - {name: Exchange, x_km: 0, y_km: 0, memories: 32, attempt_time_s: 25e-6}
  - {name: University, x_km: -11, y_km: 4}
  - {name: Museum, x_km: -5, y_km: 1}
  - {name: Stadium, x_km: -4, y_km: 8}
  - {name: Hospital, x_km: 3, y_km: 7}
  - {name: Airport, x_km: 12, y_km: 5}
  - {name: Station, x_km: 6, y_km: 1}
  - {name: Data centre, x_km: 11, y_km: -4}
  - {name: Bank, x_km: 3, y_km: -6}
  - {name: Harbour, x_km: -7, y_km: -5}
links:
  - {a: University, b: Museum}
  - {a: University, b: Stadium}
  - {a: University, b: Harbour}
  - {a: Museum, b: Exchange}
  - {a: Stadium, b: Hospital}
  - {a: Hospital, b: Exchange}
  - {a: Hospital, b: Airport}
  - {a: Exchange, b: Station}
  - {a: Exchange, b: Bank}
  - {a: Station, b: Airport}
  - {a: Station, b: Data centre}
  - {a: Data centre, b: Bank}
  - {a: Bank, b: Harbour, length_km: 14}  # This fibre goes around the docks.
demands:
  - {source: University, destination: Data centre, weight: 2}
  - {source: Hospital, destination: Bank, min_fidelity: 0.95}
  - {source: Museum, destination: Airport, max_rate_hz: 5}
events:
  - {at_s: 40, fail_link: [Exchange, Bank]}
  - {at_s: 80, restore_link: [Exchange, Bank]}
