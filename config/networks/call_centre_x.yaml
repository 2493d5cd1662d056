# Two pools of agents that can each take both kinds of call. Rates are per hour.
# The waiting costs include those of callers who give up. Rates: the X-network of Ata and Kaşıkaralar.
name: call_centre_x
time_unit: hour
servers:
  first: {count: 194}
  second: {count: 173}
classes:
  - name: c1
    arrival_rate: 3450.22
    service_rate: {first: 16.5, second: 12.35}
    cost: 0
    waiting_cost: 37.4
    abandon_rate: 7.4
  - name: c2
    arrival_rate: 1592.9
    service_rate: {first: 16.2, second: 12.14}
    cost: 0
    waiting_cost: 36.1
    abandon_rate: 6.53
