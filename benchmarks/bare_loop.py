"""A loop of the testbed's shape in plain rclpy, as a baseline: a process a node, stock executors.

It has the same messages between plant, sensors, controller and actuators, and sleeps for the mean
delays. It computes nothing and records nothing.
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack

import numpy as np

_SECONDS_TO_START = 1


def run_bare(sensors, actuators, period, cycles, sends):
    """`sends` are the times in a cycle at which sensors, controller and actuators publish.

    Return each cycle's lateness, infinite if incomplete, and the processor time a cycle.
    """
    task = {"sensors": sensors, "actuators": actuators, "period": period, "cycles": cycles}
    task |= {"sends": sends, "group": os.getpid()}
    roles = [("plant", 0), ("controller", 0)]
    roles += [("sensor", n) for n in range(sensors)] + [("actuator", n) for n in range(actuators)]
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, __file__, json.dumps(task | {"role": role, "index": index})],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for role, index in roles
        ]
        for node in nodes:
            next(line for line in node.stdout if line == "ready\n")
        zero = time.time() + _SECONDS_TO_START
        for node in nodes:
            print(zero, file=node.stdin, flush=True)
        outcomes = [json.loads(node.communicate()[0].splitlines()[-1]) for node in nodes]
    lateness = np.max([outcome["lateness"] for outcome in outcomes[-actuators:]], axis=0)
    return lateness, sum(outcome["cpu"] for outcome in outcomes) / cycles


def be_node(role, index, sensors, actuators, period, cycles, sends, group):
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from sensor_msgs.msg import JointState

    rclpy.init(args=["--ros-args", "--disable-external-lib-logs"])
    node = rclpy.create_node(f"{role}_{index}", namespace=f"bare_{group}")
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    lateness, heard = [float("inf")] * cycles, Counter()

    def sender(topic, offset=None):
        publisher = node.create_publisher(JointState, topic, 100)

        def send(cycle):
            if offset is not None:
                due = zero + cycle * period + offset
                time.sleep(max(due - time.time(), 0))
                lateness[cycle] = time.time() - due
            publisher.publish(JointState(name=["value", "cycle"], position=[1.0, float(cycle)]))

        return send

    def listen(topic, action):
        node.create_subscription(JointState, topic, lambda m: action(int(m.position[1])), 100)

    def spin_until(end):
        while (left := end - time.time()) > 0:
            executor.spin_once(left)

    if role == "plant":
        for sensor in range(sensors):
            listen(f"sample_{sensor}", sender(f"answer_{sensor}"))
        for actuator in range(actuators):
            listen(f"actuation_{actuator}", lambda cycle: None)
    elif role == "sensor":
        sample = sender(f"sample_{index}")
        listen(f"answer_{index}", sender(f"measurement_{index}", sends[0]))
    elif role == "controller":
        command = sender("command", sends[1])

        def take(cycle):
            heard[cycle] += 1
            if heard[cycle] == sensors:
                command(cycle)

        for sensor in range(sensors):
            listen(f"measurement_{sensor}", take)
    else:
        listen("command", sender(f"actuation_{index}", sends[2]))

    while not all(each.get_publisher_count() for each in node.subscriptions):
        executor.spin_once(0.05)
    print("ready", flush=True)
    zero = float(input())
    spin_until(zero - 0.1)
    began = time.process_time()
    for cycle in range(cycles if role == "sensor" else 0):
        spin_until(zero + cycle * period)
        sample(cycle)
        executor.spin_once(0)
    spin_until(zero + cycles * period + 0.5)
    print(json.dumps({"lateness": lateness, "cpu": time.process_time() - began}), flush=True)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    be_node(**json.loads(sys.argv[1]))
