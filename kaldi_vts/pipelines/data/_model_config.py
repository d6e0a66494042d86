"""The last place where MFCC settings are sought: with the model."""

import os


def config_of_model(model: str) -> str:
    """The mfcc.conf in the model's folder or its conf/, or else in the recipe whose exp/ holds it."""
    if not os.path.exists(model):
        return ""
    folder = os.path.abspath(model if os.path.isdir(model) else os.path.dirname(model))
    places = [folder, os.path.join(folder, "conf")]
    if os.path.basename(os.path.dirname(folder)) == "exp":
        places.append(os.path.normpath(os.path.join(folder, "../../conf")))
    return next(filter(os.path.isfile, (os.path.join(place, "mfcc.conf") for place in places)), "")
