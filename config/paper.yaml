# The paper's choices. Its stability is not checked, so fly it for study (see docs/paper.md).

history_length: 9
history_spacing_s: 0.01
latent_size: 4
encoder: autoencoder
command_features: false

basis: tensor
degree: 2
time_degree: 2
fit: labels
ridge: 0.01

gain: pole_placement
bandwidth: 0.6
