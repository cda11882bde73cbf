# A heater with dead time, whose eager PI controller needs a predictor.
version: 1
duration: 40 s
seed: 1
period: 250 ms
plant:  # 2 K for each unit of power, with a lag of 5 s
  type: transfer_function
  numerator: [2]
  denominator: [5, 1]
  dead_time: 1.5 s
  inputs: [power]
  outputs: [temperature]
controller: {type: pid, kp: 2.5, ki: 0.5}
compensator: {type: 3sfsp, alpha: 0.7}
timing:
  actuation_message_delay: {type: discrete, values: [50 ms, 200 ms]}
scenario:
  reference: [{at: 0 s, value: {temperature: 1}}]
  disturbance: [{at: 20 s, value: 0.2}]
