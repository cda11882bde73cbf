# A DC servo under PID control, whose commands are sometimes slow.
version: 1
duration: 3 s
seed: 1
period: 10 ms
plant:  # from volts to radians
  type: transfer_function
  numerator: [50]
  denominator: [1, 5, 0]
  inputs: [voltage]
  outputs: [angle]
  input_limits: {min: -12, max: 12}
controller:
  type: pid
  kp: 12
  ki: 40
  kd: 0.7
  derivative_filter: 8 ms
  setpoint_weight: 0.7
  derivative_setpoint_weight: 0  # no kick when the reference steps
compensator: {type: none}
timing:
  sensing_message_delay: {type: uniform, min: 3 ms, max: 5 ms}
  computation_delay: 2 ms
  actuation_message_delay: {type: discrete, values: [4 ms, 12 ms], probabilities: [0.8, 0.2]}
scenario:
  reference: [{at: 0.1 s, value: {angle: 1}}]
  disturbance: [{at: 1.5 s, value: 2}]  # a load, in volts
