# shellcheck shell=bash
# Whole-word models in the manner of Aurora 2's "complex back end", trained by stock Kaldi from a flat start.
# The recipe sets cmd, nj and gaussians, and has sourced recipe.sh.
# shellcheck disable=SC2154

# The papers treat each utterance alone, so each is its own speaker. Its talker is the first part of its key.
make_speakers() {
  local name
  for name in "$@"; do
    rm -rf "data/$name"/{feats.scp,cmvn.scp,utt2dur,utt2num_frames,split*}
    awk '{ print $1, $1 }' "data/$name/text" | tee "data/$name/utt2spk" >"data/$name/spk2utt"
    awk '{ split($1, part, "-"); print $1, part[1] }' "data/$name/text" >"data/$name/utt2talker"
  done
}

# Each word is one "phone" of 16 states, and silence has three.
make_word_lang() {
  cut -d' ' -f2- data/clean/text | tr ' ' '\n' | sort -u | awk '{ print $1, $1 }' >data/local/lexicon.txt
  make_dict
  utils/prepare_lang.sh --position-dependent-phones false --num-nonsil-states 16 --num-sil-states 3 \
    data/local/dict '!SIL' data/local/lang data/lang
  make_grammar
}

# train_words DATA DIR NORMALISE: the last says whether each utterance's cepstral mean is subtracted.
train_words() {
  steps/train_mono.sh --cmd "$cmd" --nj "$nj" --cmvn-opts "--norm-means=$3" --totgauss "$gaussians" \
    --num-iters 24 --max-iter-inc 18 --realign-iters "1 2 3 4 5 6 8 10 14 18 23" \
    --initial-beam 20 --regular-beam 20 --retry-beam 200 "$1" data/lang "$2"
  utils/mkgraph.sh data/lang "$2" "$2/graph"
}
