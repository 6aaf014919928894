# Run with: edgebasin experiment arrivals.yaml
version: 1
parameters:
  network: topozoo/Abilene
  capacity: [1000, 2000]
  applications: 300         # arrivals in each run
  holding_time: 10
sweep:
  arrival_rate: [2, 4, 8]
seeds: 5
algorithms: [unshared, consolidated, paper, auto]
