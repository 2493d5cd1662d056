# Four stations in series, each slower and dearer than the one before.
# Rates: Senning and Veatch (2012 draft), Table I.
name: series4
classes:
  - {name: c1, server: s1, arrival_rate: 0.8, service_rate: 1.3, cost: 1, next: c2}
  - {name: c2, server: s2, service_rate: 1.2, cost: 4/3, next: c3}
  - {name: c3, server: s3, service_rate: 1.1, cost: 5/3, next: c4}
  - {name: c4, server: s4, service_rate: 1, cost: 2}
