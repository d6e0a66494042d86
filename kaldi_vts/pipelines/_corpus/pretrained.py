"""Models and dictionaries by the names under which `mfa model download` has stored them on this machine."""

import os


def _stored(name: str, kind: str, ending: str) -> str:
    """A path that exists is kept."""
    root = os.environ.get("MFA_ROOT_DIR") or "~/Documents/MFA"
    stored = os.path.join(os.path.expanduser(root), "pretrained_models", kind, name + ending)
    return stored if not os.path.exists(name) and os.path.isfile(stored) else name


def pretrained_model(name: str) -> str:
    return _stored(name, "acoustic", ".zip")


def pretrained_dictionary(name: str) -> str:
    return _stored(name, "dictionary", ".dict")
