# Three nodes, and a fourth radio near the source that GNU Radio drives as a primary user.
# gnuradio_primary_user.py says how to run it.
name: gnuradio-primary-user
duration_s: 60

nodes:
  - {name: source, position_m: [0, 0]}
  - {name: relay, position_m: [10, 0]}
  - {name: destination, position_m: [20, 0]}

channel:
  fading: {model: none}

survey:
  duration_s: 2

# A user with a `uri` gets a virtual Pluto at its position, and the emulator rewrites the address.
# The flowgraph decides when the user is on and how strong it is, whatever `power_dbm` says.
primary_users:
  - {name: gnuradio, uri: "ip:127.0.0.1:30434", position_m: [0, 15], power_dbm: -38}
