# The trace has gaps in its times, and no counter.
version: 1
duration: 4 s
period: 100 ms
plant: {type: state_space, A: [[0]], B: [[1]], initial_state: 1}
controller: {type: gain, K: [[12.5]]}
timing:
  sensing_message_delay: {type: trace, file: gaps.csv}
