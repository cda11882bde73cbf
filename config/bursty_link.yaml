# The platoon on a radio link whose delays and losses come in bursts.
version: 1
duration: 20 s
seed: 1
period: 100 ms
plant: {type: platoon, vehicles: 2}
controller: {type: lqr, Q: 2, R: 1, integrate: [spacing]}
compensator: {type: timestamp}
timing:
  sensing_jitter: {type: uniform, max: 10 ms}
  sensing_delay: 10 ms
  sensing_message_delay:  # slow for five cycles at a time, a fifth of the time
    type: markov
    values: [20 ms, 130 ms]
    transitions: [[0.95, 0.05], [0.2, 0.8]]
    shared: true  # the sensors use one radio
  computation_delay: 30 ms
  actuation_message_delay: {type: lognormal, mean: 30 ms, std: 8 ms, max: 80 ms}
  actuation_delay: 10 ms
  # About 7% and 4% of the messages are lost, in bursts of 1.4 and 1.25 on average.
  sensing_message_loss: {type: gilbert_elliott, good_to_bad: 0.05, bad_to_good: 0.7, shared: true}
  actuation_message_loss: {type: gilbert_elliott, good_to_bad: 0.03, bad_to_good: 0.8}
scenario:
  reference:
    - {at: 0 s, value: {spacing: 1}}
  disturbance:
    - {at: 10 s, value: [10, 0]}
