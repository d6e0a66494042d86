"""Linear transforms of a model's means, in the form of Kaldi's RegtreeMllrDiagGmm, and priors on them."""

import os
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import KaldiVtsError
from ..io.matrices import encode_integer, encode_integer_list, encode_matrix, read_integer_list, read_matrix
from ..io.objects import Codec, read_object, write_object
from ..io.reader import Reader
from ..io.specifiers import is_specifier
from ..io.writer import write_table
from .gmm import Gmm

PRIOR_VERSION = 1
PRIOR_OPENING = "<RegressionPrior>"


@dataclass(frozen=True, eq=False)
class MeanTransforms:
    """`classes` gives each Gaussian's transform, or has one entry for them all. -1 leaves a Gaussian alone."""

    matrices: Array  # transforms x dim x (dim + 1), the offset last
    classes: Array

    def fits(self, gmm: Gmm) -> bool:
        return self.matrices.shape[1] == gmm.dim and len(self.classes) in (1, gmm.num_gaussians)

    def __call__(self, gmm: Gmm) -> Gmm:
        if self.classes.min() == self.classes.max() >= 0:
            matrix = self.matrices[self.classes[0]]
            means = gmm.means @ matrix[:, :-1].T + matrix[:, -1]
        else:
            means = gmm.means.copy()
            for index, matrix in enumerate(self.matrices):
                members = np.flatnonzero(self.classes == index)
                means[members] = gmm.means[members] @ matrix[:, :-1].T + matrix[:, -1]
        return Gmm(gmm.weights, means, gmm.variances, gmm.offsets)


def _read_transforms(reader: Reader) -> MeanTransforms:
    reader.expect("<MLLRXFORM>")
    reader.expect("<NUMXFORMS>")
    count = reader.count()
    reader.expect("<DIMENSION>")
    dim, matrices = reader.integer(), []
    for _ in range(count):
        reader.expect("<XFORM>")
        matrices.append(read_matrix(reader))
    reader.expect("<BCLASS2XFORMS>")
    classes = read_integer_list(reader)
    reader.expect("</MLLRXFORM>")
    sound = matrices and all(m.shape == (dim, dim + 1) and np.isfinite(m).all() for m in matrices)
    if not (sound and len(classes) and -1 <= classes.min() <= classes.max() < count):
        reader.fail("the transforms are damaged: their sizes, values or classes are impossible; estimate them again")
    return MeanTransforms(np.array(matrices), classes)


def _encode_transforms(transforms: MeanTransforms, binary: bool) -> bytes:
    count, dim, _ = transforms.matrices.shape
    return b"".join(
        [
            b"<MLLRXFORM> <NUMXFORMS> " + encode_integer(count, binary) + b"<DIMENSION> " + encode_integer(dim, binary),
            *(b"<XFORM> " + encode_matrix(matrix.astype(np.float32), binary) for matrix in transforms.matrices),
            b"<BCLASS2XFORMS> " + encode_integer_list(transforms.classes, binary) + b"</MLLRXFORM> ",
            b"" if binary else b"\n",
        ]
    )


@dataclass(frozen=True, eq=False)
class KaldiTree:
    """Kaldi's RegressionTree. The base classes are its first nodes, and the root is the last, and its own parent."""

    parents: Array
    members: list[Array]  # of each base class: rows of a pdf and the place of a Gaussian in it

    def classes(self, gmm: Gmm) -> Array | None:
        """Each Gaussian's base class, or None if the tree is of another model."""
        pdfs, places = np.concatenate(self.members).T
        if len(pdfs) != gmm.num_gaussians or pdfs.max() >= gmm.num_pdfs or (places >= np.diff(gmm.offsets)[pdfs]).any():
            return None
        classes = np.full(gmm.num_gaussians, -1)
        classes[gmm.offsets[pdfs] + places] = np.repeat(np.arange(len(self.members)), list(map(len, self.members)))
        return classes if classes.min() >= 0 else None


def _read_tree(reader: Reader) -> KaldiTree:
    if (token := reader.token()) != "<REGTREE>":
        reader.unexpected(token, "a regression tree from gmm-make-regtree or est-lr --write-regtree")
    reader.expect("<NUMNODES>")
    count = reader.count()
    reader.expect("<PARENTS>")
    parents, members = read_integer_list(reader), []
    for token in ("</PARENTS>", "<BASECLASSES>", "<NUMBASECLASSES>"):
        reader.expect(token)
    for _ in range(reader.count()):
        reader.expect("<CLASS>")
        reader.integer()
        members.append(np.array([reader.integer() for _ in range(2 * reader.count())], int).reshape(-1, 2))
        reader.expect("</CLASS>")
    reader.expect("</BASECLASSES>")
    sound = 0 < len(members) <= len(parents) == count and all(len(rows) and rows.min() >= 0 for rows in members)
    inner = parents[:-1]
    if not (sound and (inner > np.arange(len(inner))).all() and set(inner) == set(range(len(members), count))):
        reader.fail("the regression tree is damaged: its nodes or classes are impossible; make it again")
    return KaldiTree(parents, members)


def _encode_tree(tree: KaldiTree, binary: bool) -> bytes:
    def integers(*values: int) -> bytes:
        return b"".join(encode_integer(value, binary) for value in values)

    parts = [b"<REGTREE> <NUMNODES> ", integers(len(tree.parents)), b"<PARENTS> "]
    parts += [encode_integer_list(tree.parents, binary), b"</PARENTS> <BASECLASSES> <NUMBASECLASSES> "]
    parts += [integers(len(tree.members))]
    parts += [
        b"<CLASS> %s</CLASS> " % integers(n, len(rows), *rows.ravel().tolist()) for n, rows in enumerate(tree.members)
    ]
    return b"".join([*parts, b"</BASECLASSES> ", b"" if binary else b"\n"])


def read_base_classes(name: str, gmm: Gmm, model: str) -> tuple[KaldiTree, Array]:
    tree = read_object(name, KALDI_TREE)
    if (classes := tree.classes(gmm)) is None:
        raise KaldiVtsError(f"'{name}' is not a tree of the Gaussians of '{model}'; make it from that model")
    return tree, classes


@dataclass(frozen=True, eq=False)
class RegressionPrior:
    """A Gaussian on each row of a transform."""

    mean: Array  # dim x (dim + 1)
    precisions: Array  # dim x (dim + 1) x (dim + 1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the file that --prior reads."""
        write_object(os.fspath(path), REGRESSION_PRIOR, self)


class SpeakerTransforms(dict[str, MeanTransforms]):
    """Each speaker's transforms, as `est_lr` returns them. `prior` is there if one was learnt from these speakers."""

    prior: RegressionPrior | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the table that --mllr reads. `path` is the name of an archive, or a wspecifier."""
        name = os.fspath(path)
        write_table(name if is_specifier(name) else f"ark:{name}", MEAN_TRANSFORMS, self.items())


def _read_prior(reader: Reader) -> RegressionPrior:
    if (token := reader.token()) != PRIOR_OPENING:
        reader.unexpected(token, "a prior from est-lr --write-prior")
    reader.expect_version(PRIOR_VERSION)
    mean, precisions = read_matrix(reader), read_matrix(reader)
    reader.expect("</RegressionPrior>")
    dim, size = mean.shape
    sound = size == dim + 1 and precisions.shape == (dim * size, size)
    if not (sound and np.isfinite(mean).all() and np.isfinite(precisions).all()):
        reader.fail("the prior is damaged: its sizes or values are impossible; learn it again")
    return RegressionPrior(mean.astype(np.float64), precisions.astype(np.float64).reshape(dim, size, size))


def _encode_prior(prior: RegressionPrior, binary: bool) -> bytes:
    matrices = prior.mean, prior.precisions.reshape(-1, prior.mean.shape[1])
    body = encode_integer(PRIOR_VERSION, binary) + b"".join(encode_matrix(matrix, binary) for matrix in matrices)
    return b"%s <Version> %s</RegressionPrior> " % (PRIOR_OPENING.encode(), body) + (b"" if binary else b"\n")


KALDI_TREE: Codec[KaldiTree] = Codec(_read_tree, _encode_tree)
MEAN_TRANSFORMS: Codec[MeanTransforms] = Codec(_read_transforms, _encode_transforms)
REGRESSION_PRIOR: Codec[RegressionPrior] = Codec(_read_prior, _encode_prior)
