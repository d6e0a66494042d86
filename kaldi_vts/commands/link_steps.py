from pathlib import Path

from ..errors import KaldiVtsError
from ..log import logger
from .command import Call, Command

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the stages inside the package; a checkout has them under scripts.
STAGES = _PACKAGE / "steps" if (_PACKAGE / "steps").is_dir() else _PACKAGE.parent / "scripts/steps/vts"


def run(call: Call, dir: str) -> None:
    """Links the installed stages into the recipe in DIR, as DIR/steps/vts."""
    if not Path(dir).is_dir():
        raise KaldiVtsError(f"'{dir}' is not a folder; give the recipe's, the one that holds run.sh")
    link = Path(dir, "steps", "vts")
    if link.is_symlink():
        link.unlink()
    elif link.exists():
        raise KaldiVtsError(f"'{link}' is already there and is not a link; move it away first")
    link.parent.mkdir(exist_ok=True)
    link.symlink_to(STAGES)
    logger.info(f"Linked {link} to {STAGES}")


COMMAND = Command(run, counts_utterances=False)
