# A pendulum with a slow camera, a fast gyro and a controller on its own timer.
version: 1
duration: 10 s
seed: 1
period: 20 ms
plant:
  type: state_space
  A: [[0, 1], [9.81, 0]]
  B: [[0], [1]]
  states: [angle, rate]
  inputs: [torque]
  initial_state: {angle: 0.1}
sensors:
  camera: {measures: [angle], period: 50 ms}
  gyro: {measures: [rate], period: 10 ms}
controller: {type: gain, K: [[120, 12]], trigger: timer}
compensator: {type: timestamp}
timing:
  controller_offset: 3 ms
  sensing_message_delay: [75 ms, 2 ms]
  sensing_message_loss: [0.4, 0]
  actuation_message_delay: 6 ms
scenario:
  disturbance: [{at: 5 s, value: 2}]
