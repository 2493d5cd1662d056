# Five identical servers and one queue: M/M/5 at load 0.8, whose cost is given by Erlang's C formula.
name: erlang_c
servers:
  desk: {count: 5}
classes:
  - {name: visit, server: desk, arrival_rate: 4, service_rate: 1}
