# An inverted pendulum with noisy sensors, which falls without a compensator.
version: 1
duration: 20 s
seed: 1
period: 50 ms
plant:  # 1 m and 1 kg, linearised upright, in rad, rad/s and N·m
  type: state_space
  A: [[0, 1], [9.81, 0]]
  B: [[0], [1]]
  states: [angle, rate]
  inputs: [torque]
  initial_state: {angle: 0.1}
controller: {type: gain, K: [[40, 10]]}
compensator: {type: timestamp}
timing:
  sensing_jitter: {type: uniform, max: 5 ms}
  sensing_delay: 10 ms
  sensing_message_delay: {type: lognormal, mean: 35 ms, std: 4 ms, max: 55 ms}
  computation_delay: 25 ms
  actuation_message_delay: {type: lognormal, mean: 35 ms, std: 4 ms, max: 55 ms}
  actuation_delay: 10 ms
noise:
  process: 0.001  # intensity of a white torque
  measurement: {angle: 0.002, rate: 0.01}  # standard deviations
