# The observer node's parameters, at their defaults.
/**/coupled_dob:
  ros__parameters:
    # Path of the model's .yaml file.
    model: ""
    # The observer. All but 'learned' need no model.
    method: "learned"  # learned | ndo | eso | l1 | evolver | none
    # Feed the estimate forward. May be changed in flight.
    compensate: false
    # Shake the hovering vehicle for 38 s, for a log to train on. May be changed in flight.
    probe: false
    # The probe stays this near the planner's position. Above 1 m its motion grows no more.
    probe_radius_m: 1.0
    # A rival's bandwidth, rad/s.
    bandwidth: 2.0
    # The same for the vertical axis; 0 follows bandwidth.
    vertical_bandwidth: 0.0
    # A rival's order.
    order: 1
    # The kind of controller; auto follows the interface.
    controller: "auto"  # auto | px4 | force_vector
    # Commanded thrust at hover; 0 takes the model's.
    hover_thrust: 0.0
    # Mass for the wrench topic; 0 takes the model's, if any.
    mass_kg: 0.0

    # Which messages the vehicle speaks.
    interface: "px4"  # px4 | mavros | odometry
    # Empty takes the interface's usual topic.
    odometry_topic: ""
    # Empty takes the interface's usual topic.
    thrust_topic: ""
    # Where setpoints are forwarded; empty takes the autopilot's, or for odometry none.
    setpoint_topic: ""
    # odometry: a std_msgs/Bool at 1 Hz or more, true while in control.
    active_topic: ""
    # px4, odometry: the commanded thrust's message; auto takes the best that comes.
    thrust_source: "auto"  # auto | attitude_setpoint | thrust_setpoint | rates_setpoint | mavros | vector
    # px4: append _vN to versioned topics. Off for rmw_zenoh.
    version_suffix: true
    # mavros: the rate to ask PX4 to stream at; 0 asks nothing.
    mavros_rate_hz: 100.0
    # odometry, mavros: the frame of the twist.
    twist_frame: "body"  # body | world
    # odometry: the frame of the thrust vector.
    thrust_frame: "world"  # body | world
    # The ENU frame that the outputs are stamped with.
    frame_id: "odom"

    # px4, mavros: sit between the planner and the autopilot.
    forward_setpoints: true
    # px4, mavros: overhear the planner, with no remap, and send the vehicle nothing.
    listen_only: false
    # Feed the position and velocity error back. Off for a planner that does so itself.
    tracking_error: true
    # Make the velocity and acceleration that the planner leaves out. May be changed in flight.
    follow_path: false
    # How late follow_path flies the planner's path.
    path_delay_s: 0.5
    # MPC_XY_VEL_D_ACC, to cancel that term; 0 takes the model's, if it has one.
    velocity_d_gain: 0.0
    # 1 / MC_ROLL_P, for the thrust setpoint alone; left as it is, the model's counts.
    attitude_lag_s: 0.15384615384615385
    # Estimate in any mode; feedforward still needs offboard.
    estimate_outside_offboard: false
    # Older odometry is stale.
    odometry_timeout_s: 0.15
    # An older setpoint gets no feedforward.
    planner_timeout_s: 0.25

    # North, east, down, in m/s^2; 0 turns an axis off.
    max_acceleration: [4.0, 4.0, 4.0]
    # North, east, down, in m/s^3.
    max_slew: [20.0, 20.0, 20.0]
    # Time from zero to full feedforward, per axis.
    ramp_in_s: [2.0, 2.0, 2.0]
    # Time to fade to zero on a fault, per axis.
    ramp_out_s: [0.5, 0.5, 0.5]
    # Peak to peak m/s^2 that counts as a swing, per axis.
    oscillation_swing: [1.5, 1.5, 1.5]
