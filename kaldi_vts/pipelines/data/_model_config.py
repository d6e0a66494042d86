"""Finds the settings of features that are kept with a model."""

import os

from ...io.mfa import _has_pitch, _holds_settings
from .directories import find_config


def config_of_model(model: str) -> str:
    """The mfcc.conf in the model's folder or its conf/, or else in the recipe whose exp/ holds it."""
    if not os.path.exists(model):
        return ""
    folder = os.path.abspath(model if os.path.isdir(model) else os.path.dirname(model))
    places = [folder, os.path.join(folder, "conf")]
    if os.path.basename(os.path.dirname(folder)) == "exp":
        places.append(os.path.normpath(os.path.join(folder, "../../conf")))
    return next(filter(os.path.isfile, (os.path.join(place, "mfcc.conf") for place in places)), "")


def find_pitch_config(mfcc_config: str, data_folder: str) -> str:
    """The Montreal Forced Aligner model that `mfcc_config` is, if it has pitch; or else the data's pitch.conf, or
    the one beside `mfcc_config`."""
    if _holds_settings(mfcc_config) and _has_pitch(mfcc_config):
        return mfcc_config
    beside = os.path.join(os.path.dirname(mfcc_config), "pitch.conf")
    return find_config("pitch.conf", data_folder) or (beside if mfcc_config and os.path.isfile(beside) else "")
