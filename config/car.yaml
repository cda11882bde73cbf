# A car that finds its lane by pure pursuit and then changes it, steered from another computer.
version: 1
period: 50 ms
duration: 20 s
seed: 1
parameters: {speed: 7, wheelbase: 2.7, lookahead: 6}  # m/s, m, m
plant:
  type: equations
  inputs: [steer]
  derivatives:
    x: speed * cos(heading)
    y: speed * sin(heading)
    heading: speed / wheelbase * tan(wheel)
    wheel: clip((steer - wheel) / 0.2, -0.4, 0.4)  # the wheel turns at 0.4 rad/s at most
  outputs: [y, heading]
  pose: {x: x, y: y, heading: heading}  # to draw its path
  initial_state: {y: 1.5}
  input_limits: {min: -0.5, max: 0.5}
controller:
  type: equations
  definitions:
    bearing: asin(clip((y_ref - y) / lookahead, -1, 1)) - heading  # of a point on the lane ahead
  law:
    steer: atan(2 * wheelbase * sin(bearing) / lookahead)
timing:
  sensing_message_delay: {type: uniform, min: 30 ms, max: 45 ms}
  actuation_message_delay: {type: uniform, min: 25 ms, max: 45 ms}
scenario:
  reference: [{at: 10 s, value: {y: 2}}]
