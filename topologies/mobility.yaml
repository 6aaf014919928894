# For mobility.py.
functions:
  telemetry-check: {demand: 100, program: anomaly}
applications:
  - name: telemetry
    sources: {car: 5}
    destination: depot
    chain: [telemetry-check]
