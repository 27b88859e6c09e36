"""Models and nodes for tests that judge only what is sent. The estimate is no part of that."""

from dataclasses import replace
from pathlib import Path

from coupled_dob import Settings, load_model, make_compensator
from coupled_dob.evaluation.search import probe_log
from coupled_dob.features.fit.scaling import fit_features
from coupled_dob.feedforward.fit.design import design_feedforward
from coupled_dob.identification.known import study
from coupled_dob.sim.fly import without_estimate
from coupled_dob.vehicle.cascade import GROUPS

_OTHER_PARTS = Path(__file__).parents[1] / "fixtures/model_v2.yaml"


def flying_model(log, settings=None):
    """Its feedforward is the one that `train` gives. Its other parts are another vehicle's."""
    settings = settings or Settings()
    known = study([log], settings)
    features, _ = fit_features(known.sample, known.pieces, settings)
    feedforward, notes = design_feedforward(known, features, settings)
    notes = {"tracker": notes, "identified": {group: known.notes(group) for group in GROUPS}}
    return replace(
        load_model(_OTHER_PARTS), vehicle=known.vehicle, tracker=feedforward, notes=notes
    )


def probed_flying_model(vehicle, seed):
    return flying_model(probe_log(vehicle, seed))


def flying_node(model, **parameters):
    return without_estimate(make_compensator(model=model, **{"compensate": True} | parameters))
