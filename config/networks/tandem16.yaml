# Sixteen stations in series, each at load 0.8. Never idling is optimal, and Jackson's formula gives its cost.
name: tandem16
classes:
  - {name: c1, server: s1, arrival_rate: 0.8, service_rate: 1, next: c2}
  - {name: c2, server: s2, service_rate: 1, next: c3}
  - {name: c3, server: s3, service_rate: 1, next: c4}
  - {name: c4, server: s4, service_rate: 1, next: c5}
  - {name: c5, server: s5, service_rate: 1, next: c6}
  - {name: c6, server: s6, service_rate: 1, next: c7}
  - {name: c7, server: s7, service_rate: 1, next: c8}
  - {name: c8, server: s8, service_rate: 1, next: c9}
  - {name: c9, server: s9, service_rate: 1, next: c10}
  - {name: c10, server: s10, service_rate: 1, next: c11}
  - {name: c11, server: s11, service_rate: 1, next: c12}
  - {name: c12, server: s12, service_rate: 1, next: c13}
  - {name: c13, server: s13, service_rate: 1, next: c14}
  - {name: c14, server: s14, service_rate: 1, next: c15}
  - {name: c15, server: s15, service_rate: 1, next: c16}
  - {name: c16, server: s16, service_rate: 1}
