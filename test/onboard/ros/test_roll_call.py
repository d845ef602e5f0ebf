from threading import Thread

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import String
from support.live import TIMEOUT

from savor_ros.onboard.ros.runtime import base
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


def test_a_node_ends_only_when_the_next_has_its_last_message_even_without_acknowledgements(
    ros, monkeypatch
):
    monkeypatch.setattr(Publisher, "wait_for_all_acked", lambda *_: True)  # as under Zenoh
    monkeypatch.setattr(base, "_LINGER", TIMEOUT)
    first, second, heard = base.SavorNode("mbes_denoiser"), base.SavorNode("navigation"), []
    publisher = first.advertise(String, "words", 1)
    first.finish = lambda: publisher.publish(String(data="last"))
    first.listen(String, "words", heard.append, 1)  # but nothing is called after `finish`
    second.listen(String, "words", heard.append, 1)
    while first._roll_call is None or first._roll_call.absent(["navigation"]):
        first.turn()
        second.turn()
    closing = Thread(target=first.close)
    closing.start()
    closing.join(0.3)
    assert closing.is_alive()
    while closing.is_alive():
        second.turn()
    assert [message.data for message in heard] == ["last"]
    first.destroy_node()
    second.destroy_node()
