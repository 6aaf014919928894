# Four IoT applications on Abilene, one for each aggregate. `edgebasin demo` runs this.
version: 1
network:
  topohub: topozoo/Abilene
  capacity: 30000
  price: 0.2
  nodes:
    - {id: Kansas City, capacity: 60000}
    - {id: Atlanta, capacity: 50000}
    - {id: Denver, capacity: 20000, used: 12000}
    - {id: New York, capacity: 20000, used: 15000}
    - {id: Seattle, capacity: 10000}
    - {id: Indianapolis, capacity: 0}
  links:
    - {ends: [Seattle, Denver], price: 0.3}
    - {ends: [Los Angeles, Houston], price: 0.35}
    - {ends: [Sunnyvale, Los Angeles], price: 0.1}
    - {ends: [Chicago, Indianapolis], price: 0.05}
    - {ends: [New York, Washington DC], price: 0.05}
functions:
  firewall: {demand: 40, throughput: 40}
  ids: {demand: 80, throughput: 8}
  transcode: {demand: 100, throughput: 30}
  compress: {demand: 30, throughput: 50}
applications:
  - name: cameras
    destination: New York
    sources: {Seattle: 6, Los Angeles: 4, Houston: 7, Chicago: 5}
    chain: [firewall, ids, transcode]
    aggregate: sum
  - name: weather
    destination: Denver
    sources: {New York: 3, Atlanta: 8, Houston: 4, Los Angeles: 5}
    chain: [firewall, compress]
    aggregate: avg
  - name: seismic
    destination: Atlanta
    sources: {Seattle: 4, Sunnyvale: 9, Los Angeles: 6, Washington DC: 3}
    chain: [firewall, ids]
    aggregate: max
  - name: power-grid
    destination: Sunnyvale
    sources: {Chicago: 2, Atlanta: 6, Houston: 10, Seattle: 4}
    chain: [compress, firewall]
    aggregate: min
