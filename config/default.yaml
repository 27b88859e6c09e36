# The trainer's settings, at their defaults: coupled-dob train LOG -o model.yaml --config FILE
# Give only what you change. With `auto` the trainer chooses.

hover_thrust: auto       # in the log's unit
mass_kg: auto            # auto leaves it unknown; the node then publishes no wrench
px4_parameters: auto     # a parameter file or ULog with the controller's gains; auto asks the logs

history_length: 9        # velocity samples
history_spacing_s: auto  # 0.04, or half the log's period if that is longer
latent_size: 4
encoder: autoencoder     # or linear
command_features: true   # lagged copies of the command, and couplings between the axes

basis: total             # or tensor: every degree in each latent
degree: auto             # in the latents: 1 or 2 on held-out folds
time_degree: 0           # p of xi(t); above 0 it needs `fit: labels`
fit: residual            # labels is the paper's fit; none learns nothing
ridge: auto              # relative to each term's power; absolute with `fit: labels`
label_window_s: 0.3      # of the polynomial that gives the labels, with `fit: labels`

gain: riccati            # pole_placement needs `fit: labels`
bandwidth: auto          # rad/s: of the unlearned channels, or the placed poles
adaptation: 1.0          # how fast the learned part's weight may move in flight; 0 holds it

tracking_weight: 100.0   # of the feedforward from thrust: lower is quieter, and tracks less tightly
min_margin: 0.42         # the Nyquist curve's least distance from -1, on every plausible vehicle
max_body_rate: auto      # times the controller's own: 1.5 steadies a camera, at more error in gusts
link_delay_s: 0.03       # autopilot to node and back, where the logs cannot show it

seed: 0
