from ..arrays import Array
from ..pipelines._long_recordings import Cutter, CuttingOptions
from ..pipelines._runner import _with_denoising
from ..pipelines._speaker import Utterance
from ..pipelines.data._segmented import Cuts, check_new_folder, write_segmented
from ..pipelines.data.directories import DataDir
from ..pipelines.data.sources import read_features
from ..pipelines.data.speakers import Speakers
from ..pipelines.front_end.options import FRONT_END
from ..pipelines.recognition._recognition import frame_shift
from .command import Call, Command
from .shared import load_front_end


def run(call: Call, model: str, data_dir: str, out_dir: str) -> None:
    """Cuts the long recordings of a data directory at their pauses, and groups the pieces by talker and noise.

    OUT_DIR becomes a data directory with segments, utt2spk and spk2utt, and a file rttm that says who speaks when.
    Stretches without speech are left out. Short utterances stay as they are, and so do speakers that utt2spk names.
    It has no text if anything was cut. MODEL is an acoustic model or a GMM, and shows what clean speech is like.
    """
    data = DataDir(data_dir)
    check_new_folder(data, out_dir)
    front = load_front_end(call, model, data_dir)
    cutter = Cutter(front, call.get(CuttingOptions), front.detects_speech)

    def cut(key: str, matrix: Array) -> Cuts:
        front.layout.check(key, matrix, front.source)
        recording = cutter(_with_denoising(Utterance(key, matrix), front.source, None), Speakers())
        return Cuts(len(matrix), list(recording.pieces.values()) if recording else None)

    cuts = dict(call.batch.map(cut, read_features(front.source, call.batch)))
    mfcc = front.distortion.basis.config
    shift = frame_shift(call._config(FRONT_END))
    write_segmented(data, out_dir, cuts, shift, mfcc.frame_length / 1000 - shift if mfcc.snip_edges else 0)


COMMAND = Command(run, (CuttingOptions, *FRONT_END))
