# The Rybko-Stolyar network: two streams of jobs visit the same two servers in opposite orders.
# Rates: Senning and Veatch (2012 draft), Table I.
name: rybko_stolyar
classes:
  - {name: c1, server: s1, arrival_rate: 0.0672, service_rate: 0.12, next: c2}
  - {name: c2, server: s2, service_rate: 0.12}
  - {name: c3, server: s2, arrival_rate: 0.0672, service_rate: 0.28, next: c4}
  - {name: c4, server: s1, service_rate: 0.28}
