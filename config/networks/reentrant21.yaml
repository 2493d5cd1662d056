# Seven stations of three classes each. One stream passes them twice, and the other once.
# Rates: Dai and Gluzman, "Queueing Network Controls via Deep Reinforcement Learning" (2020).
name: reentrant21
classes:
  - {name: c1, server: s1, arrival_rate: 9/140, service_rate: 0.125, next: c4}
  - {name: c2, server: s1, service_rate: 0.5, next: c5}
  - {name: c3, server: s1, arrival_rate: 9/140, service_rate: 0.25, next: c6}
  - {name: c4, server: s2, service_rate: 1/6, next: c7}
  - {name: c5, server: s2, service_rate: 1/7, next: c8}
  - {name: c6, server: s2, service_rate: 1, next: c9}
  - {name: c7, server: s3, service_rate: 0.125, next: c10}
  - {name: c8, server: s3, service_rate: 0.5, next: c11}
  - {name: c9, server: s3, service_rate: 0.25, next: c12}
  - {name: c10, server: s4, service_rate: 1/6, next: c13}
  - {name: c11, server: s4, service_rate: 1/7, next: c14}
  - {name: c12, server: s4, service_rate: 1, next: c15}
  - {name: c13, server: s5, service_rate: 0.125, next: c16}
  - {name: c14, server: s5, service_rate: 0.5, next: c17}
  - {name: c15, server: s5, service_rate: 0.25, next: c18}
  - {name: c16, server: s6, service_rate: 1/6, next: c19}
  - {name: c17, server: s6, service_rate: 1/7, next: c20}
  - {name: c18, server: s6, service_rate: 1, next: c21}
  - {name: c19, server: s7, service_rate: 0.125, next: c2}
  - {name: c20, server: s7, service_rate: 0.5}
  - {name: c21, server: s7, service_rate: 0.25}
