# Run with: edgebasin experiment sweep.yaml
version: 1
parameters:                 # what every run has in common; a pair is a range to draw from
  applications: 30
  busy: [0, 0.8]
sweep:                      # every combination; the first key runs along the figures' x axis
  size: [25, 50, 100]
  network: [waxman, transit-stub]
seeds: 5
algorithms: [unshared, consolidated, paper, auto]
