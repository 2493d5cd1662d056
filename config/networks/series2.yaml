# Two stations in series. Waiting costs more at the second, so the first should sometimes idle.
# Rates: Senning and Veatch (2012 draft), Table I.
name: series2
classes:
  - {name: c1, server: s1, arrival_rate: 1, service_rate: 1.5, cost: 1, next: c2}
  - {name: c2, server: s2, service_rate: 1.25, cost: 2}
