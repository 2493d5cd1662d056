# Two stations in series with little room. A job that finds a full buffer is lost, at a cost.
name: short_buffers
classes:
  - {name: cut, server: saw, arrival_rate: 1, service_rate: 1.5, next: sand, capacity: 8, loss_cost: 20}
  - {name: sand, server: bench, service_rate: 1.1, cost: 2, capacity: 3, loss_cost: 30}
