# For `sudo mn --topo tree,2,3 --controller remote`, after `sudo edgebasin attach`.
functions:
  firewall: {demand: 50, throughput: 40}
  ids: {demand: 80, throughput: 30}
applications:
  - name: sensors
    sources: {h1: 5, h2: 5, h5: 5}
    destination: h9
    chain: [firewall, ids]
