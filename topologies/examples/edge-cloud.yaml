# Edge or cloud? The edge is near, small and dear; the cloud is cheap, and 25 ms away.
# `crossing` and `traffic-count` run the same chain on the same cameras. Only the deadline differs,
# and it decides where `detect` runs. Change it to 70, and `crossing` moves to the cloud too.
version: 1
prices: {balance: 200}
functions:
  blur: {demand: 20, throughput: 10, delay: 1, ratio: 0.5, at: source}  # no face leaves a camera
  detect: {demand: 400, throughput: 10, delay: 5, requires: [gpu], resources: {memory: 2048}}
  index: {demand: 100, throughput: 20, delay: 1, resources: {memory: 512}}
network:
  compute_price: 0.2
  nodes:
    - {id: north, capacity: 500, position: [0, 2]}
    - {id: south, capacity: 500, position: [0, 0]}
    - {id: depot, capacity: 2000, tags: [gpu], resources: {memory: 3072}, position: [1.5, 1]}
    - {id: town-hall, capacity: 1000, resources: {memory: 1024}, position: [3, 0]}
    - {id: gateway, capacity: 0, position: [3, 2]}
    - id: cloud
      capacity: 100000
      compute_price: 0.01
      tags: [gpu]
      resources: {memory: 1000000}
      position: [5.5, 2]
  links:
    - {ends: [north, depot], price: 0.1, delay: 2}
    - {ends: [south, depot], price: 0.1, delay: 2}
    - {ends: [depot, town-hall], price: 0.1, delay: 2}
    - {ends: [depot, gateway], price: 0.1, delay: 2}
    - {ends: [gateway, town-hall], price: 0.1, delay: 2}
    - {ends: [gateway, cloud], price: 0.5, delay: 25}
applications:
  - name: crossing
    sources: {north: 8, south: 8}
    destination: town-hall
    chain: [blur, detect, index]
    deadline: 20
    value: 10
  - name: traffic-count
    sources: {north: 8, south: 8}
    destination: town-hall
    chain: [blur, detect, index]
    deadline: 100
