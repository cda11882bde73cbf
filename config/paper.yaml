# The paper's numerical example, with its published figures: run `ncs compare paper`.
# Wagner, Morato, Fröhlich and Normey-Rico, "Predictor-Based Compensators for Networked Control
# Systems with Stochastic Delays and Sampling Intervals", arXiv 2506.23421.
version: 1
duration: 20 s  # the paper gives no horizon
seed: 1
period: 100 ms
# The paper gives neither value; these reproduce its gains.
plant: {type: platoon, vehicles: 2, engine_lag: 0.5 s, headway: 0.7}
controller: {type: lqr, Q: 2, R: 1, integrate: [spacing]}
compensator: {type: 3sfsp, alpha: 0.4, orders: [5, 5, 2]}
compare:
  - type: none
    published: {mean: 9.27, max: 407}
    remark: >-
      The paper's test passes this loop, yet it is unstable when the sensors draw unlucky offsets.
      Those few runs keep growing and carry the mean and the worst case, so both depend strongly on
      the horizon, which the paper does not give.
  - type: fsp
    delay: 200 ms
    alpha: 0.3
    published: {mean: 1.23, max: 4.10}
    remark: >-
      The paper does not give its baseline's filter. With the orders of its 3SFSP the classical
      predictor is unstable, so the filter here is the lowest-order one. It does better than the
      published baseline, and the paper's main finding, that the 3SFSP has the far better worst
      case, is not reproduced against it.
  - name: 3sfsp
    type: 3sfsp
    alpha: 0.4
    orders: [5, 5, 2]
    published: {mean: 1.37, max: 2.26, rho: 0.856}
    remark: >-
      The filter has the paper's orders and pole. The paper leaves open where its spare zeros lie
      and which channel the disturbance enters. The cost depends on both, and the worst case is a
      single run that changes with the seed. Nothing was tuned towards the published figures.
  - name: 3sfsp lowest order
    type: 3sfsp
    alpha: 0.4
    remark: Not in the paper. It has the same filter orders as fsp, so it is the fair match for it.
  - type: timestamp
    remark: Not in the paper. It uses each measurement's own stamp where the others use the mean delay.
timing:
  sensing_offset: {type: uniform, min: 0 ms, max: 20 ms}  # drawn once a run
  sensing_jitter: {type: uniform, min: 0 ms, max: 50 ms}
  sensing_delay: {type: inverse_gaussian, mean: 16 ms, std: 0.85 ms, min: 14 ms, max: 17 ms}
  sensing_message_delay: {type: inverse_gaussian, mean: 32 ms, std: 1.7 ms, min: 28 ms, max: 34 ms}
  computation_delay: {type: inverse_gaussian, mean: 48 ms, std: 2.5 ms, min: 42 ms, max: 51 ms}
  actuation_message_delay: {type: inverse_gaussian, mean: 48 ms, std: 2.5 ms, min: 42 ms, max: 51 ms}
  actuation_delay: {type: inverse_gaussian, mean: 16 ms, std: 0.85 ms, min: 14 ms, max: 17 ms}
scenario:
  reference:
    - {at: 0 s, value: {spacing: 1}}
  disturbance:
    - {at: 10 s, value: [10, 0]}
