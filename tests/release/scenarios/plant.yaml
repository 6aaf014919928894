# Every key of the first release's format, and an application that cannot be admitted.
version: 1
prices: {compute: 0.1, balance: 2000}
scale: 10
functions:
  firewall: {demand: 50, throughput: 40}
  warm: {demand: 30, throughput: 5, program: filter, options: {min: -40, max: 99.5}}
  huge: {demand: 90000}
  own: {program: relay, options: {greeting: "it's \"São\"", loud: true}}
catalogue:
  relay: {command: [cat], drops: false}
network:
  nodes:
    - {id: roof, capacity: 30000, position: [0, 2], label: Roof}
    - {id: cellar, capacity: 30000, used: 12000, position: [0, 0]}
    - {id: hall, capacity: 60000, position: [2, 1]}
    - {id: office, capacity: 0, position: [4, 1], dpid: 9}
    - {id: riser, capacity: 0, host: false, position: [2, -1]}
  links:
    - {ends: [roof, hall], price: 0.2}
    - {ends: [cellar, hall], price: 0.1}
    - {ends: [hall, office], price: 0.1}
    - {ends: [roof, cellar], price: 0.3, delay: 2, bandwidth: 100}
    - {ends: [cellar, riser], price: 0.4}
    - {ends: [riser, office], price: 0.4}
applications:
  - {name: cameras, destination: office, sources: {roof: 4, cellar: 6.5}, chain: [firewall]}
  - name: "São's heat"
    destination: office
    sources: {roof: 3, cellar: 6}
    chain: [warm, firewall]
    aggregate: avg
    port: 5683
  - {name: retired, destination: roof, sources: {hall: 2}}
  - {name: too big, destination: hall, sources: {roof: 1}, chain: [huge]}
