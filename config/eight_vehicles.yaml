# Eight vehicles behind a leader that speeds up and slows down at 0.2 Hz.
version: 1
duration: 30 s
seed: 1
period: 100 ms
plant: {type: platoon, vehicles: 8, gap: 10}
controller: {type: lqr, Q: 2, R: 1, integrate: [spacing]}
compensator: {type: 3sfsp, alpha: 0.4}
timing:
  sensing_jitter: {type: uniform, max: 10 ms}
  sensing_delay: 16 ms
  sensing_message_delay: {type: inverse_gaussian, mean: 32 ms, std: 1.7 ms, min: 28 ms, max: 34 ms}
  computation_delay: {type: inverse_gaussian, mean: 48 ms, std: 2.5 ms, min: 42 ms, max: 51 ms}
  actuation_message_delay: {type: inverse_gaussian, mean: 48 ms, std: 2.5 ms, min: 42 ms, max: 51 ms}
  actuation_delay: 16 ms
scenario:
  leader: {type: sinusoid, frequency: 0.2 Hz, amplitude: 1}  # m/s²
