name: rework
classes:
  - {name: turn, server: lathe, arrival_rate: 3, service_rate: 12, cost: 1, next: {redo: 0.25}}
  - {name: redo, server: lathe, service_rate: 5, cost: 4, next: {turn: 0.1}}
