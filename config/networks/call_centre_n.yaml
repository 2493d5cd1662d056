# Two pools of 100 agents, of which only the second can take both kinds of call. Rates are per hour.
# The waiting costs include those of callers who give up. Rates: the N-network of Ata and Kaşıkaralar.
name: call_centre_n
time_unit: hour
servers:
  first: {count: 100}
  second: {count: 100}
classes:
  - name: c1
    arrival_rate: 1805
    service_rate: {first: 15, second: 10}
    cost: 0
    waiting_cost: 50
    abandon_rate: 10
  - {name: c2, arrival_rate: 855, service_rate: {second: 15}, cost: 0, waiting_cost: 26.67, abandon_rate: 5}
