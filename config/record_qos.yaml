# For ros2 bag record --qos-profile-overrides-path. A recorder that guesses reliable gets nothing
# from PX4 or MAVROS. Add the vehicle's namespace to each name, if it has one.
/fmu/out/vehicle_odometry: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/fmu/out/vehicle_attitude_setpoint: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/fmu/out/vehicle_attitude_setpoint_v1: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/fmu/out/vehicle_thrust_setpoint: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/fmu/out/vehicle_control_mode: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/fmu/out/vehicle_land_detected: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/coupled_dob/setpoint: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/mavros/local_position/odom: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/mavros/setpoint_raw/target_attitude: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/fmu/in/trajectory_setpoint: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/mavros/setpoint_raw/local: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/mavros/setpoint_position/local: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/mavros/setpoint_velocity/cmd_vel: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/coupled_dob/setpoint_position: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/coupled_dob/setpoint_velocity: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/odom: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
/thrust: {reliability: best_effort, durability: volatile, history: keep_last, depth: 100}
