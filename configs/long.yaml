# Sixteen simulated radios, 10 m apart, on which spatial reuse pays. Primary users cut the route into
# segments that are far enough apart to send at once. Compare with `--set schedule.reuse=never`.
name: long
duration_s: 60

radio:
  backend: link                # uses error tables, which is much faster than IQ samples

nodes:
  - {position_m: [0, 0]}
  - {position_m: [10, 0]}
  - {position_m: [20, 0]}
  - {position_m: [30, 0]}
  - {position_m: [40, 0]}
  - {position_m: [50, 0]}
  - {position_m: [60, 0]}
  - {position_m: [70, 0]}
  - {position_m: [80, 0]}
  - {position_m: [90, 0]}
  - {position_m: [100, 0]}
  - {position_m: [110, 0]}
  - {position_m: [120, 0]}
  - {position_m: [130, 0]}
  - {position_m: [140, 0]}
  - {position_m: [150, 0]}

primary_users:                 # each silences one node, for a second at a time on average
  - {heard_by: [3], busy_probability: 0.5}
  - {heard_by: [6], busy_probability: 0.5}
  - {heard_by: [9], busy_probability: 0.5}
  - {heard_by: [12], busy_probability: 0.5}

survey:
  duration_s: 30
  rounds: 100

policy:
  name: buffered               # its relays hold packets, so every segment has some to send
  power_budget_dbm: -20        # the limit on all nodes' total transmit power, averaged over time

schedule:
  reuse: guarded               # segments send at once where the survey shows that it pays
