# The keys that came with 0.3.0, except an image. An application that has begun stays for a day.
version: 1
scale: 10
functions:
  blur: {demand: 20, throughput: 10, delay: 1, ratio: 0.5, at: source}
  detect: {demand: 400, throughput: 10, requires: [gpu], resources: {memory: 2048}}
  nat:
    program: nftables
    translates: true
    at: destination
    options: {rules: "ct state established accept"}
network:
  compute_price: 0.2
  coordinates: metres
  nodes:
    - {id: north, capacity: 500, position: [0, 20]}
    - {id: south, capacity: 500, position: [0, 0]}
    - {id: depot, capacity: 3000, tags: [gpu], resources: {memory: 8192}, position: [15, 10]}
    - {id: hall, capacity: 1000, compute_price: 0.01, position: [30, 10]}
  links: [[north, depot], [south, depot], [depot, hall], [north, south]]
applications:
  - name: crossing
    sources: {north: 4, south: 4}
    destination: hall
    chain: [blur, detect]
    aggregate: avg
    value: 10
    duration: 86400
    elastic: 2
    attributes: {tenant: police}
  - {name: web, protocol: tcp, sources: {north: 2}, destination: hall, chain: [nat], replies: 3,
     duration: 86400}
  - {name: later, sources: {south: 2}, destination: hall, chain: [detect], start: 43200, value: 2}
replay:
  crossing: {north: {file: mixed.csv, column: heat, missing: [-200, ERR]}}
traffic:
  crossing: {south: [[1, 8], [2, 4]]}
