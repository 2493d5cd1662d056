# Two kinds of patient and one doctor who finishes each visit. Cobham's formula gives the cost of a priority.
name: two_priorities
preemption: false
classes:
  - {name: urgent, server: doctor, arrival_rate: 0.5, service_rate: 2, cost: 3}
  - {name: routine, server: doctor, arrival_rate: 0.25, service_rate: 0.5}
