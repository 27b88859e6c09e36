"""From a hover to a model, in one launch."""
