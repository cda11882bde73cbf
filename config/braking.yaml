# Four vehicles with limited brakes behind a leader that stops from 25 m/s at 8 m/s².
version: 1
duration: 15 s
seed: 1
period: 100 ms
plant:
  type: platoon
  vehicles: 4
  gap: 10
  # A positive command brakes, by `headway` (0.7) times its value: at most 9.8 m/s² here.
  input_limits: {min: -5, max: 14}
controller: {type: lqr, Q: 2, R: 1, integrate: [spacing]}
compensator: {type: timestamp}
timing:
  sensing_jitter: {type: uniform, max: 10 ms}
  sensing_delay: 16 ms
  sensing_message_delay: {type: lognormal, mean: 30 ms, std: 5 ms, max: 60 ms}
  computation_delay: 30 ms
  actuation_message_delay: {type: lognormal, mean: 30 ms, std: 5 ms, max: 60 ms}
  actuation_delay: 16 ms
scenario:
  leader: {type: braking, at: 1 s, deceleration: 8, speed: 25}
