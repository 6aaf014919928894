# One more application for the network of cameras.yaml: `edgebasin apply noise.yaml`.
version: 1
functions:
  loud: {program: filter, options: {min: 20}}
applications:
  - name: noise
    destination: control
    sources: {park: 2, pier: 5}
    chain: [loud]
    aggregate: max
