"""PX4's external modes, and MAVROS's stream rates."""

from mavros_msgs.msg import State
from mavros_msgs.srv import MessageInterval
from px4_msgs.msg import VehicleControlMode, VehicleStatus
from support.graph import QUICK_RIVAL

from coupled_dob.ros.onboard.runtime import px4_topic

EXTERNAL, ORBIT = 23, 21  # values of nav_state


def test_external_modes_are_compensated_and_px4_s_own_are_not(graph):
    def reaches(status, nav_state=None, **flags):
        def hover(seconds):
            usual = {"flag_armed": True, "flag_multicopter_position_control_enabled": True}
            graph.publish("/fmu/out/vehicle_control_mode", VehicleControlMode(**usual | flags))
            if nav_state:
                graph.publish(px4_topic("VehicleStatus")[1], VehicleStatus(nav_state=nav_state))
            graph.hover(seconds, keep=lambda name: name != "VehicleControlMode")

        def is_reached():
            sent = graph.heard["forwarded"]
            is_changed = bool(sent and sent[-1].acceleration.any())
            return status in graph.status and is_changed == (status == "compensating")

        graph.wait(is_reached, doing=hover)

    graph.start_observer(**QUICK_RIVAL, compensate=True)
    assert graph.status.startswith("waiting for odometry")
    reaches("compensating", source_id=EXTERNAL)
    reaches("not in offboard", ORBIT)
    reaches("compensating", EXTERNAL)  # as from 1.18, which has no source_id
    reaches("not in offboard", EXTERNAL, flag_control_auto_enabled=True)  # the status is late
    assert "no odometry" not in graph.output("observer")


def test_rates_are_asked_for_until_granted_and_again_after_a_reboot(graph):
    def answer(request, response):
        asked.append((request.message_id, request.message_rate))
        response.success = len(asked) > 1
        return response

    def hover(seconds):
        graph.hover_in_ros(seconds, "mavros")

    asked = []
    graph.node.create_service(MessageInterval, "/mavros/set_message_interval", answer)
    graph.start_observer(**QUICK_RIVAL, interface="mavros")
    graph.wait(lambda: "raise the link's baud rate" in graph.output("observer"), doing=hover)
    assert "of the 100 asked for" in graph.output("observer")  # this test sends 50 at most
    assert asked == [(32, 100), (31, 100), (83, 100), (32, 100)]
    graph.reboot()
    graph.wait(lambda: len(asked) == 7, doing=hover)
    assert set(asked[4:]) == set(asked)


def test_the_rate_is_not_judged_before_odometry_flows(graph):
    def grant(request, response):
        asked.append(request.message_id)
        response.success = True
        return response

    def boot(seconds):
        graph.publish("/mavros/state", State(connected=True, mode="STABILIZE"))
        graph.spin(seconds)

    asked = []
    graph.node.create_service(MessageInterval, "/mavros/set_message_interval", grant)
    graph.start_observer(**QUICK_RIVAL, interface="mavros", doing=boot)
    graph.wait(lambda: len(asked) >= 3, doing=boot)
    granted_at = graph.clock.now
    graph.wait(lambda: graph.clock.now > granted_at + 4.0, doing=boot)
    assert "odometry arrives at" not in graph.output("observer")
