# Two teams that can each take both kinds of call. More work arrives than they can do, and callers give up.
name: help_desk
servers:
  generalists: {count: 4}
  experts: {count: 2}
classes:
  - name: easy
    arrival_rate: 9
    service_rate: {generalists: 2, experts: 2.5}
    cost: 0
    waiting_cost: 1
    abandon_rate: 1
    abandon_cost: 2
  - name: hard
    arrival_rate: 2.5
    service_rate: {generalists: 0.4, experts: 1}
    cost: 0
    waiting_cost: 3
    abandon_rate: 0.5
    abandon_cost: 10
