# Two stations of three classes each. One stream passes them twice, and the other once.
# Rates: Dai and Gluzman, "Queueing Network Controls via Deep Reinforcement Learning" (2020).
name: reentrant6
classes:
  - {name: c1, server: s1, arrival_rate: 9/140, service_rate: 0.125, next: c4}
  - {name: c2, server: s1, service_rate: 0.5, next: c5}
  - {name: c3, server: s1, arrival_rate: 9/140, service_rate: 0.25, next: c6}
  - {name: c4, server: s2, service_rate: 1/6, next: c2}
  - {name: c5, server: s2, service_rate: 1/7}
  - {name: c6, server: s2, service_rate: 1}
