# A chain of built-in programs and two of your own: thin.py, and one line of Perl.
version: 1
network:
  links: [[roof, hall], [cellar, hall], [hall, office]]
catalogue:
  thin: {command: [python3, thin.py], drops: true}
  relay:
    command: [perl, -e, 'open S, "+<&0"; send S, $_, 0 while defined recv S, $_, 1472, 0']
functions:
  plausible: {program: filter, options: {min: 12, max: 26}}
  spikes: {program: anomaly, options: {window: 20, deviations: 2}}
  one-in-two: {program: thin, options: {keep: 2}}
  relay: {program: relay}
  tally: {program: counter}
applications:
  - name: temperature
    destination: office
    sources: {roof: 5, cellar: 3}
    chain: [plausible, spikes, one-in-two, relay, tally]
