# Two equal streams. The alarm's deadline moves it from the cheap, slow path to the fast one.
version: 1
functions:
  decode: {demand: 60, throughput: 40, delay: 4}
  compress: {demand: 80, throughput: 40, delay: 2, ratio: 0.5}
network:
  nodes:
    - {id: gate, position: [0, 1]}
    - {id: satellite, capacity: 0, position: [2, 2]}
    - {id: fibre, position: [2, 0]}
    - {id: control, position: [4, 1]}
  links:                            # delay in ms; capacity in the unit of rate, each way
    - {ends: [gate, satellite], price: 0.05, delay: 30}
    - {ends: [satellite, control], price: 0.05, delay: 30}
    - {ends: [gate, fibre], price: 0.6, delay: 5, capacity: 10}
    - {ends: [fibre, control], price: 0.6, delay: 6, capacity: 10}
applications:
  - {name: alarm, sources: {gate: 4}, destination: control, chain: [decode], deadline: 20}
  - {name: archive, sources: {gate: 4}, destination: control, chain: [decode, compress]}
