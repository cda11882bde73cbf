# How many robots fit on this Wi-Fi? Ask: ncs margin wifi_fleet --over channel.copies
version: 1
period: 20 ms
duration: 5 s
plant:
  type: transfer_function
  numerator: [1]
  denominator: [0.1, 1, 0]
  inputs: [turn_rate]
  outputs: [heading]
controller: {type: pid, kp: 8}
timing: {computation_delay: 1 ms}
channel:
  type: wifi
  bitrate: 12 Mbit/s
  payload: 700 B
  copies: 6
  offsets: spread
  simulated: 20 s
  traffic:
    - {name: camera, period: 100 ms, offset: 0 ms, payload: 30 kB}
scenario:
  reference: [{at: 0.1 s, value: 1}]
