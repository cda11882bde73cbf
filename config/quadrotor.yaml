# A quadrotor in a vertical plane, flown from the ground around a square of 2 m.
version: 1
period: 50 ms
duration: 16 s
seed: 1
parameters: {mass: 1, arm: 0.2, inertia: 0.04, g: 9.81}  # kg, m, kg·m², m/s²
plant:
  type: equations
  inputs: [left, right]  # thrusts in N
  derivatives:
    x: vx
    z: vz
    tilt: spin
    vx: -(left + right) * sin(tilt) / mass
    vz: (left + right) * cos(tilt) / mass - g
    spin: (right - left) * arm / inertia
  pose: {x: x, y: z}
  input_limits: {min: 0, max: 10}
sensors: {tracker: [x, z, tilt, vx, vz, spin]}
controller: {type: lqr, Q: [1, 4, 1, 0.5, 1, 0.05], R: 2}
timing:
  sensing_message_delay: {type: uniform, min: 20 ms, max: 35 ms}
  actuation_message_delay: 40 ms
scenario:
  reference:
    - {at: 0 s, value: {z: 2}}
    - {at: 4 s, value: {x: 2}}
    - {at: 8 s, value: {z: 0}}
    - {at: 12 s, value: {x: 0}}
