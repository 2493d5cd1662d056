# One queue whose service times vary more than exponential ones. Pollaczek and Khinchine's formula gives its cost.
name: uneven_times
preemption: false
classes:
  - {name: part, server: press, arrival_rate: 0.8, service_rate: 1, service_scv: 2.5}
