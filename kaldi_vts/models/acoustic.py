"""A model file: Kaldi's final.mdl, or a bare DiagGmm such as final.dubm."""

from dataclasses import dataclass
from typing import NoReturn

from ..errors import FormatError
from ..io.objects import Codec
from ..io.reader import Reader
from .gmm import AM_DIAG_GMM, DIAG_GMM, GMM_OPENINGS, Gmm, read_gmm_body, read_pdfs_body
from .transitions import TransitionModel, encode_transitions, read_transitions_body


@dataclass(frozen=True, eq=False)
class Model:
    gmm: Gmm
    transitions: TransitionModel | None = None  # None for a DiagGmm


class _NeuralModelError(FormatError):
    """The file holds an nnet1, nnet2 or nnet3 model."""


def _refuse(reader: Reader, token: str) -> NoReturn:
    if token.startswith("<Nnet") or token.endswith("Transform>") or token == "<Splice>":
        raise _NeuralModelError(
            f"{reader.where}: this is a neural model, and only GMM models can be compensated; clean its audio with "
            "enhance-audio --neural --denoiser=dfn3, or its features with enhance-feats --neural and a GMM from "
            "train-gmm"
        )
    if token.startswith("<FullGMM"):
        reader.fail("this GMM has full covariances; convert it with Kaldi's fgmm-global-to-gmm")
    reader.unexpected(token, "a Kaldi GMM model (final.mdl or final.dubm)")


def _read_model(reader: Reader) -> Model:
    token = reader.token()
    if token in GMM_OPENINGS:
        return Model(read_gmm_body(reader))
    if token != "<TransitionModel>":
        _refuse(reader, token)
    transitions = read_transitions_body(reader)
    if (token := reader.token()) != "<DIMENSION>":
        _refuse(reader, token)
    gmm = read_pdfs_body(reader)
    if transitions.pdf_of.max() >= gmm.num_pdfs:
        reader.fail(f"the transition model uses more than the model's {gmm.num_pdfs} pdfs; restore the file")
    return Model(gmm, transitions)


def _encode_model(model: Model, binary: bool) -> bytes:
    if model.transitions is None:
        return DIAG_GMM.encode(model.gmm, binary)
    return encode_transitions(model.transitions, binary) + AM_DIAG_GMM.encode(model.gmm, binary)


MODEL: Codec[Model] = Codec(_read_model, _encode_model)
