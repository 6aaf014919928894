# For campus.py. A host is named by its Mininet name or by its address.
functions:
  plausible: {demand: 40, program: filter, options: {min: -40, max: 60}}
  spikes: {demand: 120, program: anomaly}
applications:
  - name: climate
    sources: {door: 2, thermo: 4, 192.168.7.4: 3}
    destination: archive
    chain: [plausible, spikes]
    aggregate: max
