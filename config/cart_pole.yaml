# A pole on a cart with a weak motor. It starts 20° from upright, and later moves by 1 m.
version: 1
period: 40 ms
duration: 10 s
seed: 1
parameters: {cart: 1, bob: 0.1, length: 1, g: 9.81}  # kg, kg, m, m/s²
plant:
  type: equations
  inputs: [force]
  definitions:
    push: (force + bob * sin(angle) * (length * rate^2 - g * cos(angle))) / (cart + bob * sin(angle)^2)
  derivatives:
    position: speed
    speed: push
    angle: rate
    rate: (g * sin(angle) - push * cos(angle)) / length
  initial_state: {angle: 0.35}
  input_limits: {min: -10, max: 10}
sensors: {encoders: [position, speed, angle, rate]}
controller: {type: lqr, Q: [10, 1, 10, 1], R: 0.5}
compensator: {type: timestamp}
timing:
  sensing_message_delay: {type: uniform, min: 15 ms, max: 30 ms}
  computation_delay: 10 ms  # the extended Kalman filter takes a part of it
  actuation_message_delay: 40 ms
  actuation_message_loss: 0.02
scenario:
  reference: [{at: 5 s, value: {position: 1}}]
