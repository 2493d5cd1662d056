# Two queues and two servers, of which s2 can help with c1 at half speed: Harrison's N-model, at load 0.95.
# Rates: Dai and Gluzman, "Queueing Network Controls via Deep Reinforcement Learning" (2020).
name: n_model
classes:
  - {name: c1, arrival_rate: 1.235, service_rate: {s1: 1, s2: 0.5}, cost: 3}
  - {name: c2, arrival_rate: 0.38, service_rate: {s2: 1}}
