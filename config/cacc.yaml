# Five vehicles under CACC, each with its own controller, on a radio that loses a fifth.
version: 1
duration: 30 s
seed: 1
period: 20 ms
plant:
  type: vehicle_string
  vehicles: 5  # with the leader
  engine_lag: 0.1 s
  dead_time: 0.2 s
  speed: 25  # m/s
  input_limits: {min: -8, max: 3}  # m/s², of the followers
controller: {type: cacc, time_gap: 0.8 s, standstill_gap: 2, kp: 0.2, kd: 0.7}
v2v:
  period: 100 ms
  delay: {type: lognormal, mean: 50 ms, std: 15 ms, max: 150 ms}
  loss: 0.2
scenario:
  leader: {type: braking, at: 3 s, deceleration: 3, speed: 10}  # loses 10 m/s
