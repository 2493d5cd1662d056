# A criss-cross network at load 0.6, in which a job that has been started is finished.
name: criss_cross_no_preemption
preemption: false
classes:
  - {name: c1, server: s1, arrival_rate: 0.6, service_rate: 2, next: c2}
  - {name: c2, server: s2, service_rate: 1}
  - {name: c3, server: s1, arrival_rate: 0.6, service_rate: 2}
