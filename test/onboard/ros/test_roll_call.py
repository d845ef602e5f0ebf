from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from savor_ros.onboard.ros.runtime.roll_call import RollCall


def test_a_node_is_absent_until_it_has_heard_all_the_others(vehicle):
    one, two = Node("one"), Node("two")
    executor = SingleThreadedExecutor()
    executor.add_node(one)

    def spin():
        executor.spin_once(0)

    mine, _ = RollCall(vehicle, "sub"), RollCall(one, "/sub/")
    vehicle.until(lambda: not mine.absent(["one"]), spin)
    assert mine.absent(["one", "two"]) == ["two"]

    second = RollCall(two, "sub")  # which speaks, but does not listen yet
    vehicle.until(lambda: mine.absent(["one", "two"]) == ["one", "two"])
    vehicle.until(lambda: mine.absent(["one", "two"]) == ["two"], spin)
    executor.add_node(two)
    vehicle.until(lambda: not mine.absent(["one", "two"]), spin)

    second.close()
    RollCall(two, "sub")  # as after a respawn: what was heard of the dead one counts for nothing
    vehicle.until(lambda: mine.absent(["one", "two"]))
    vehicle.until(lambda: not mine.absent(["one", "two"]), spin)
    executor.shutdown()
