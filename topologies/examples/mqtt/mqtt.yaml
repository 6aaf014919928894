# Three applications share port 1883 of an MQTT broker, each with its own chain: three sensors, a
# gateway with two more sensors behind it, and a subscriber.
#   sudo ./run mqtt                                       with Mosquitto and its clients
#   sudo edgebasin emulate topologies/examples/mqtt/mqtt.yaml   with test connections
network:
  nodes:
    - {id: park, capacity: 0}
    - {id: pier, capacity: 0}
    - {id: market, capacity: 0}
    - {id: square, capacity: 8000}
    - {id: depot, capacity: 8000}
    - {id: control, capacity: 0}
    - {id: farm, capacity: 0}
    - {id: phone, capacity: 0}
  links:
    - [park, square]
    - [pier, square]
    - [market, square]
    - [park, pier]
    - [square, control]
    - {ends: [market, depot], price: 0.5}
    - {ends: [square, depot], price: 0.5}
    - {ends: [depot, control], price: 0.5}
    - [farm, square]
    - [phone, square]

functions:
  firewall:
    program: nftables
    options:
      policy: drop
      rules: |
        ct state established,related accept
        iifname "left" tcp dport 1883 tcp flags syn ct state new accept
  monitor: {throughput: 10}   # the placeholder; these rates need two instances of it
  nat:                        # the broker needs no route to the farm's own subnet
    program: nftables
    translates: true
    options:
      rules: |
        table ip nat {
          chain out { type nat hook postrouting priority srcnat; oifname "right" masquerade; }
        }

applications:
  - name: sensors
    protocol: tcp
    port: 1883
    sources: {park: 8, pier: 4, market: 4}
    chain: [firewall, monitor]
    destination: control
  - name: gateways
    protocol: tcp
    port: 1883
    sources: {farm: 8}
    chain: [firewall, nat]
    destination: control
  - name: subscribers
    protocol: tcp
    port: 1883
    sources: {phone: 4}
    chain: [firewall]
    destination: control

scale: 10
