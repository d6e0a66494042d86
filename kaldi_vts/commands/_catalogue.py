"""What the help says of each command: its group, a summary, an example, and the options that most users need.

It imports nothing, so that `kaldi-vts --help` is quick.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    summary: str
    example: str  # whole command lines, one on each line
    options: str = ""  # those that --help shows, in this order; --help-all has the rest


GROUPS = {
    "Get started": {
        "demo": Entry(
            "try it all on built-in speech, and leave a small recipe to practise on",
            "kaldi-vts demo --snr=5",
            "--snr --verbose",
        ),
        "check": Entry(
            "say which methods fit a system, and whether its features do",
            "kaldi-vts check exp/tri1 data/test",
            "--mfcc-config --extra-dims",
        ),
        "link-steps": Entry("link the stages into a Kaldi recipe, as steps/vts", "kaldi-vts link-steps ."),
        "completion": Entry(
            "print a script that makes the shell complete commands and options",
            'eval "$(kaldi-vts completion bash)"',
        ),
    },
    "Recognise and align": {
        "decode": Entry(
            "recognise speech, with or without compensation",
            "kaldi-vts decode exp/tri1 exp/tri1/graph data/test hyp.txt",
            "--method --denoiser --profiles --beam --max-active --acoustic-scale --write-ctm --write-lattices "
            "--mfcc-config --utt2spk --num-threads",
        ),
        "align": Entry(
            "align utterances with their transcripts",
            "kaldi-vts align exp/tri1 dictionary.txt data/test data/test/text ark:ali.ark",
            "--method --denoiser --reverb --write-ctm --write-phone-ctm --write-doubts --write-lattices --allow-errors "
            "--mfcc-config --num-threads",
        ),
        "align-corpus": Entry(
            "align a folder of recordings, and write TextGrids",
            "kaldi-vts align-corpus audio/test dictionary.txt exp/tri1 aligned",
            "--output-format --denoiser --reverb --method --speaker-characters --audio-directory "
            "--include-original-text --normalise-text --mfcc-config --num-threads",
        ),
        "transcribe": Entry(
            "turn audio files into text or subtitles, with times and speakers",
            "kaldi-vts transcribe --format=srt exp/tri1 exp/tri1/graph long.wav",
            "--format --output-dir --denoiser --reverb --channel --beam --max-active --mfcc-config --num-threads",
        ),
        "enrol": Entry(
            "make a profile of each speaker's voice, for decode --profiles",
            "kaldi-vts enrol exp/tri1 exp/tri1/graph data/test ark:profiles.ark",
            "--text --profiles --denoiser --reverb --mfcc-config --utt2spk --num-threads",
        ),
        "segment-data": Entry(
            "cut long recordings into utterances, and find who speaks when",
            "kaldi-vts segment-data exp/tri1 data/test data/test_cut",
            "--cut-above --channel --mfcc-config --num-threads",
        ),
        "batch": Entry(
            "run a command over a data directory in parallel jobs, here or on Slurm",
            "kaldi-vts batch --nj=2 data/test out -- decode exp/tri1 exp/tri1/graph",
            "--nj --max-jobs-run --retries --slurm --partition --account --time-limit --mem",
        ),
    },
    "Compensate, for another decoder": {
        "enhance-audio": Entry(
            "lower the noise in audio, for recognisers that take only audio",
            "kaldi-vts enhance-audio --neural data/test cleaned",
            "--denoiser --neural --gmm --reverb --channel --num-threads",
        ),
        "enhance-feats": Entry(
            "clean noisy features with a GMM (FVTS)",
            "kaldi-vts enhance-feats exp/tri1 data/test ark:enhanced.ark",
            "--denoiser --reverb --neural --online --with-deltas --compress --mfcc-config --utt2spk --num-threads",
        ),
        "compute-likes": Entry(
            "write compensated log-likelihoods",
            "kaldi-vts compute-likes --graph=exp/tri1/graph exp/tri1 data/test ark:likes.ark",
            "--method --graph --denoiser --reverb --mfcc-config --utt2spk --num-threads",
        ),
        "adapt-model": Entry(
            "write a compensated model for each utterance",
            "kaldi-vts adapt-model exp/tri1 data/test ark:models.ark",
            "--method --graph --mfcc-config --utt2spk --num-threads",
        ),
        "est-noise": Entry(
            "estimate each utterance's noise and channel",
            "kaldi-vts est-noise exp/tri1 data/test ark:noise.ark",
            "--mfcc-config --utt2spk --num-threads",
        ),
    },
    "Adapt to speakers and environments": {
        "est-cmllr": Entry(
            "estimate CMLLR (fMLLR) transforms, plain or factored",
            "kaldi-vts est-cmllr --alignments=ark:ali.ark exp/tri1 data/train ark:speakers.trans",
            "--alignments --spk2utt --transform-type --silence-phones --env-transforms --utt2env "
            "--write-env-transforms",
        ),
        "est-lr": Entry(
            "estimate MLLR, MAPLR, MCELR or AAPLR transforms",
            "kaldi-vts est-lr --criterion=aaplr --alignments=ark:ali.ark exp/tri1 data/train ark:mllr.ark",
            "--criterion --alignments --spk2utt --graph --num-classes --prior --write-prior --write-models",
        ),
        "predict-cmllr": Entry(
            "predict environment transforms from the noise",
            "kaldi-vts predict-cmllr exp/tri1 data/test ark:env.trans",
            "--fit --gmm --utt2env --utt2spk --mfcc-config",
        ),
        "cluster-envs": Entry(
            "cluster utterances into environments",
            "kaldi-vts cluster-envs --num-envs=2 --write-envs=envs.dubm data/train utt2env",
            "--write-envs --num-envs --envs --max-distance --quietest",
        ),
        "compose-cmllr": Entry(
            "join speaker and environment transforms for each utterance",
            "kaldi-vts compose-cmllr --transforms=ark:speakers.trans --env-transforms=ark:env.trans \\\n"
            "  data/test/utt2spk ark:joined.trans",
            "--transforms --env-transforms --utt2env",
        ),
    },
    "Train": {
        "train-nat": Entry(
            "noise adaptive training of a model or a GMM",
            "kaldi-vts train-nat --alignments=ark:ali.ark exp/tri1 data/train exp/nat/final.mdl",
            "--alignments --num-iters --splines --mix --mfcc-config --num-threads",
        ),
        "train-seat": Entry(
            "speaker and environment adaptive training, or plain SAT",
            "kaldi-vts train-seat --alignments=ark:ali.ark exp/tri1 data/train exp/sat/final.mdl",
            "--alignments --utt2env --env-transforms --num-iters --silence-phones --num-threads",
        ),
        "retrain-model": Entry(
            "re-estimate a model on other features, such as enhanced ones",
            "kaldi-vts retrain-model --alignments=ark:ali.ark exp/tri1 data/train exp/retrained/final.mdl",
            "--alignments --num-iters --utt2spk --num-threads",
        ),
        "train-lsi": Entry(
            "train splines that stand in for VTS",
            "kaldi-vts train-lsi --num-iters=5 --alignments=ark:ali.ark exp/tri1 data/train final.lsi",
            "--alignments --stereo --mix --splines --num-segments --num-iters --num-threads",
        ),
        "train-gmm": Entry(
            "train the front-end GMM on clean speech",
            "kaldi-vts train-gmm --num-gauss=64 data/train final.dubm",
            "--num-gauss --num-iters --mfcc-config --num-threads",
        ),
        "collapse-model": Entry(
            "make the front-end GMM from an acoustic model",
            "kaldi-vts collapse-model exp/tri1 final.dubm",
            "--num-gauss --mfcc-config",
        ),
    },
    "Score": {
        "score": Entry(
            "print a word error rate, or a table of systems by test sets",
            "kaldi-vts score data/test hyp.txt\nkaldi-vts score data/test before=noisy.txt after=hyp.txt",
            "--bootstrap --baseline --by --resample-by --weights --mode --json",
        ),
        "report": Entry(
            "write an HTML page of results",
            "kaldi-vts report --gmm=exp/tri1 --dictionary=dictionary.txt data/test report.html vts=hyp.txt",
            "--title --gmm --dictionary --examples --weights --splines",
        ),
    },
    "Make, convert and inspect files": {
        "compute-mfcc": Entry(
            "compute MFCCs from audio",
            "kaldi-vts compute-mfcc --mfcc-config=conf/mfcc.conf scp:data/test/wav.scp ark:feats.ark",
            "--mfcc-config --segments --channel --compress --num-threads",
        ),
        "add-noise": Entry(
            "add noise and a channel to audio",
            "kaldi-vts add-noise --noise=noise.wav --snr=10 scp:data/test/wav.scp ark:noisier.ark",
            "--noise --snr --filter --segments --write-mix --mix --seed",
        ),
        "copy-feats": Entry(
            "copy or convert features",
            "kaldi-vts copy-feats data/test ark,t:feats.txt",
            "--compress --add-deltas",
        ),
        "copy-model": Entry(
            "convert a model between binary and text",
            "kaldi-vts copy-model --binary=false exp/tri1/final.mdl final.txt",
            "--binary",
        ),
        "info": Entry("describe a model, graph, matrix or table", "kaldi-vts info exp/tri1/final.mdl"),
    },
    "Used by the stages; you seldom need these": {
        "begin-stage": Entry(
            "guard, split and fingerprint the inputs of a stage",
            "kaldi-vts begin-stage --kind=decoding --nj=2 data/test exp/tri1/decode",
            "--kind --nj --stage --model",
        ),
        "split-data": Entry(
            "split a data directory by speaker",
            "kaldi-vts split-data --nj=2 data/test split",
            "--nj --alignments",
        ),
        "copy-data": Entry(
            "copy a data directory with new features",
            "kaldi-vts copy-data data/test data/test_enhanced enhanced.scp",
            "--audio",
        ),
        "run-jobs": Entry(
            "run local jobs, in place of run.pl",
            "kaldi-vts run-jobs JOB=1:2 log/echo.JOB.log echo JOB",
            "--max-jobs-run --cmd",
        ),
        "sum-stats": Entry(
            "add up the statistics of training jobs",
            "kaldi-vts sum-stats all.stats 1.stats 2.stats",
        ),
    },
}

ENTRIES = {name: entry for group in GROUPS.values() for name, entry in group.items()}

# The headings of --help-all. An option that is under none of them comes under "More options".
OPTION_GROUPS = {
    "The features and the audio": (
        "--mfcc-config --fbank-config --extra-dims --delta-window --final-feats --utt2spk --spk2utt --segments "
        "--channel --denoiser --reverb"
    ),
    "The search": (
        "--graph --acoustic-scale --beam --max-active --first-beam --first-max-active --boost-silence --map-oov "
        "--word-ins-penalty --lattice-beam --min-active --mbr"
    ),
    "Compensation": (
        "--method --preset --gmm --alpha --distortion-model --unscented --splines --fade --adapt-features --order "
        "--smooth --correct-deltas --neural --online --look-ahead --history"
    ),
    "Estimating the noise": (
        "--noise --init --edge-frames --init-channel --iters --update --jac-iters --mvts-iters --est-gauss "
        "--frame-step --channel-prior --noise-prior --share-channel --track-noise --detect-speech"
    ),
    "Alignments that you supply": "--alignments --posteriors --mix --clean-mix",
    "Adapting to speakers": (
        "--profiles --fmllr-passes --fmllr-update-type --alignment-model --silence-phones --silence-weight "
        "--transform-type --num-blocks --min-count"
    ),
    "Stored transforms": "--transforms --utt2transform --env-transforms --utt2env --inner --mllr --regtree --models",
    "Training as separate jobs": "--step --work-dir --job --num-jobs",
    "Every command": "--num-threads --config --verbose --print-args --help --help-all",
}

# Options that a command shares with others but cannot use. Its help leaves them out, and it says why if one is given.
UNLISTED = {
    "adapt-model": "--fbank-config --reverb --order --smooth --correct-deltas --profiles",
    "align": "--fbank-config",
    "compute-likes": "--fbank-config",
    "compute-mfcc": "--vtln-warp --vtln-map",
    "decode": "--fbank-config",
    "enrol": "--fbank-config --method",
    "enhance-audio": "--fbank-config --extra-dims",
    "predict-cmllr": "--fbank-config --reverb",
}
