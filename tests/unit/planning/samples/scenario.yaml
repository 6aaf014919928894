version: 1
prices: {compute: 0.5, balance: 100}
functions:
  filter: {demand: 10, throughput: 4}
  codec: {demand: 20, throughput: 10}
network:
  nodes:
    - {id: east, capacity: 0}
    - {id: west, capacity: 0}
    - {id: mill, capacity: 80, used: 40}
    - {id: town, capacity: 0}
    - {id: isle, capacity: 50}
  links:
    - {ends: [east, mill], price: 1}
    - {ends: [west, mill], price: 0.5}
    - {ends: [mill, town], price: 2}
applications:
  - name: gauges
    destination: town
    sources: {east: 2, west: 4}
    chain: [filter, codec]
    aggregate: sum
  - name: buoys
    destination: town
    sources: {isle: 1}
    chain: []
    aggregate: max
