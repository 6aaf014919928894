# A TCP slice through an inline program of your own, and a firewall that shuts one source out.
#   sudo edgebasin emulate topologies/examples/own-inline.yaml
network:
  nodes: [{id: park, capacity: 0}, {id: pier, capacity: 0}, square, {id: control, capacity: 0}]
  links: [[park, square], [pier, square], [square, control]]

catalogue:
  wire: {command: [python3, wire.py], inline: true}

functions:
  logger: {program: wire}
  firewall:
    program: nftables
    options: {rules: ip saddr 10.0.0.2 meta l4proto tcp reject with tcp reset}   # that is pier

applications:
  - name: meters
    protocol: tcp
    sources: {park: 4, pier: 4}
    chain: [logger, firewall]
    destination: control
