# yaml-language-server: $schema=../docs/scenario.schema.json
# Pairs from Delft to Eindhoven over the Dutch research network, with repeaters on its long links.
#   swaptree simulate examples/surfnet.yaml --duration 100 --report surfnet.html
version: 1
network: topohub:topozoo/Surfnet
max_span_km: 20
demands:
  - {source: Delft, destination: Eindhoven}
