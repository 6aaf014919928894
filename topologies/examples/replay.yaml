# A sensor replays a column of a CSV file: `sudo edgebasin emulate replay.yaml`.
version: 1
network:
  links: [[roof, hub], [hub, office]]
functions:
  plausible: {program: filter, options: {min: -40, max: 60}}
applications:
  - name: heat
    destination: office
    sources: {roof: 2}
    chain: [plausible]
    aggregate: max
replay:
  heat:
    roof: {file: temperatures.csv, column: roof}
