# Three sensors publish to an MQTT broker, through a stateful firewall and a second function.
#   sudo ./run mqtt                                       with mosquitto and mosquitto_pub
#   sudo edgebasin emulate topologies/examples/mqtt/mqtt.yaml   with test connections
network:
  nodes:
    - {id: park, capacity: 0}
    - {id: pier, capacity: 0}
    - {id: market, capacity: 0}
    - {id: square, capacity: 8000}
    - {id: depot, capacity: 8000}
    - {id: control, capacity: 0}
  links:
    - [park, square]
    - [pier, square]
    - [market, square]
    - [park, pier]
    - [square, control]
    - {ends: [market, depot], price: 0.5}
    - {ends: [square, depot], price: 0.5}
    - {ends: [depot, control], price: 0.5}

functions:
  firewall:
    program: nftables
    options:
      policy: drop
      rules: |
        ct state established accept
        iifname "left" tcp dport 1883 tcp flags syn ct state new accept
  monitor: {throughput: 10}   # the placeholder; these rates need two instances of it

applications:
  - name: sensors
    protocol: tcp
    port: 1883
    sources: {park: 8, pier: 4, market: 4}
    chain: [firewall, monitor]
    destination: control

scale: 10
