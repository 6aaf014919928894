# Two cameras send through a firewall and an intrusion detector to a control room.
version: 1
functions:                          # each instance takes `demand` MHz, and handles `throughput`
  firewall: {demand: 50, throughput: 40}
  ids: {demand: 80, throughput: 30}
network:
  nodes:                            # capacity in MHz; with 0 a switch only forwards
    - {id: park, capacity: 30000, position: [0, 2]}
    - {id: pier, capacity: 30000, used: 12000, position: [0, 0]}
    - {id: square, capacity: 60000, position: [2, 1]}
    - {id: control, capacity: 0, position: [4, 1]}
  links:                            # price for each unit of rate
    - {ends: [park, square], price: 0.2}
    - {ends: [pier, square], price: 0.1}
    - {ends: [square, control], price: 0.1}
    - {ends: [park, pier], price: 0.3}
    - {ends: [pier, control], price: 0.4}
applications:
  - name: cameras
    destination: control
    sources: {park: 4, pier: 6.5}   # node: rate
    chain: [firewall, ids]
    aggregate: sum
