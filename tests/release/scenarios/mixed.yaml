# Both kinds of slice, with all that gives a report further keys.
version: 1
functions:
  firewall:
    program: nftables
    options: {rules: "ip saddr 10.0.0.3 meta l4proto tcp reject with tcp reset"}
  warm: {program: filter, options: {min: 20}}
  huge: {demand: 900000}
network:
  links: [{ends: [park, square], delay: 1}, [pier, square], [square, office], [park, office]]
applications:
  - {name: web, protocol: tcp, port: 8000, sources: {park: 4, pier: 4}, chain: [firewall],
     destination: office, deadline: 500}
  - {name: heat, sources: {park: 4, pier: 4}, chain: [warm], destination: office, deadline: 500}
  - {name: too big, sources: {park: 1}, chain: [huge], destination: office}
replay:
  web: {park: {file: mixed.csv, column: heat}}
  heat: {park: {file: mixed.csv, column: heat}}
