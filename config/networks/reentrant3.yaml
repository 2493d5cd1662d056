# A reentrant line: every job visits s1, then s2, then s1 again.
# Rates: Senning and Veatch (2012 draft), Table I.
name: reentrant3
classes:
  - {name: c1, server: s1, arrival_rate: 0.1429, service_rate: 0.6, next: c2}
  - {name: c2, server: s2, service_rate: 0.16, next: c3}
  - {name: c3, server: s1, service_rate: 0.25}
