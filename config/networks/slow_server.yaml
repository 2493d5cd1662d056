# One queue with a fast and a slow machine. A job is stuck with the one that starts it.
name: slow_server
preemption: false
classes:
  - {name: job, arrival_rate: 2, service_rate: {fast: 3, slow: 0.4}}
