# A call centre with two kinds of call. Generalists take both, and are slower at support.
# Costs are those of an hour on hold, and of a caller who hangs up.
name: call centre
preemption: false
servers:
  generalists: {count: 7}
  technicians: {count: 3}
classes:
  - name: sales
    arrival_rate: 70/h
    service_time: {generalists: 3 min}
    patience: 2 min
    target_wait: 20 s
    cost: 0
    waiting_cost: 30/h
    abandon_cost: 20
  - name: support
    arrival_rate: 36/h
    service_time: {technicians: 5 min, generalists: 7 min}
    patience: 10 min
    target_wait: 2 min
    cost: 0
    waiting_cost: 15/h
    abandon_cost: 8
