# How many joints fit on this CAN bus? Ask: ncs margin can_arm --over channel.copies
version: 1
period: 5 ms
duration: 1 s
plant:
  type: transfer_function
  numerator: [400]
  denominator: [1, 8, 0]
  inputs: [current]
  outputs: [angle]
controller: {type: pid, kp: 25, ki: 150, kd: 0.35, derivative_filter: 2 ms}
timing: {computation_delay: 0.2 ms}
channel:
  type: can
  bitrate: 1 Mbit/s
  payload: 8 B
  copies: 6
  traffic:
    - {name: safety, period: 10 ms, offset: 0 ms, priority: high, copies: 2}
    - {name: status, period: 50 ms, offset: 1 ms, copies: 6}
scenario:
  reference: [{at: 0.1 s, value: 1}]
