# progress.jsonl is from:
#   ncs sweep sweep.yaml --vary delay=0ms,40ms,70ms --compensators none --runs 5
version: 1
duration: 4 s
period: 100 ms
plant: {type: state_space, A: [[0]], B: [[1]], initial_state: 1}
controller: {type: gain, K: [[12.5]]}
timing: {computation_delay: 20 ms}
