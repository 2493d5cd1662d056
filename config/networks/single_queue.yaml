# One M/M/1 queue at load 0.8. The rates are our choice: the paper gives none.
name: single_queue
classes:
  - {name: c1, server: s1, arrival_rate: 0.8, service_rate: 1}
