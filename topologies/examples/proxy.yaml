# HTTP through a firewall and HAProxy, which must be installed. Each client has its own instance.
#   sudo edgebasin emulate topologies/examples/proxy.yaml \
#       --server 'python3 -m http.server $EDGEBASIN_PORT' \
#       --client 'curl -fsSI http://$EDGEBASIN_ADDRESS:$EDGEBASIN_PORT/ | grep -i via'
network:
  nodes:
    - {id: home, capacity: 0}
    - {id: office, capacity: 0}
    - {id: edge, capacity: 8000}
    - {id: origin, capacity: 0}
  links:
    - [home, edge]
    - [office, edge]
    - [edge, origin]
    - {ends: [office, origin], price: 0.5}

catalogue:
  haproxy: {command: [haproxy, -db, -f, haproxy.cfg], inline: true}

functions:
  firewall:
    program: nftables
    options:
      policy: drop
      rules: |
        ct state established,related accept
        iifname "left" tcp flags syn accept
  proxy: {program: haproxy, translates: true, throughput: 20}

applications:
  - {name: web, protocol: tcp, port: 80, sources: {home: 20, office: 20}, chain: [firewall, proxy],
     destination: origin}

scale: 10
