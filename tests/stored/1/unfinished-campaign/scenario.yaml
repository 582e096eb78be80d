name: unfinished
seed: 3
duration_s: 0.05
radio: {backend: link}
nodes:
  - {position_m: [0, 0]}
  - {position_m: [20, 0]}
  - {position_m: [40, 0]}
primary_users:
  - {position_m: [20, 1.5], power_dbm: -63}
survey: {duration_s: 1, rounds: 8, prediction_s: 0}
