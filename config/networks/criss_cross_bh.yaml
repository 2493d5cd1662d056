# The criss-cross network with balanced, heavy traffic.
# Rates: Dai and Gluzman, "Queueing Network Controls via Deep Reinforcement Learning" (2020).
name: criss_cross_bh
classes:
  - {name: c1, server: s1, arrival_rate: 0.9, service_rate: 2, next: c2}
  - {name: c2, server: s2, service_rate: 1}
  - {name: c3, server: s1, arrival_rate: 0.9, service_rate: 2}
