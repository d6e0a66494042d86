#!/usr/bin/env bash
# Usage: local/aaplr.sh <stock-recipe> <graph-name> <threads> <beam> <max-active>
# Prints the table of Huang and Chien's paper: tri1 is adapted to each talker of dev_clean_2, with transcripts, by four
# criteria and on three amounts of speech, and is tested on the talker's other speech. It works in exp/aaplr.

set -euo pipefail
if [ $# -ne 5 ]; then sed -n '2,/^$/s/^# //p' "$0" >&2; exit 1; fi
recipe=$(dirname -- "$0")/..
model=$1/exp/tri1
graph=$model/$2
train=$1/data/train_clean_5
data=$1/data/dev_clean_2
common=(--num-threads="$3" --mfcc-config="$1/conf/mfcc.conf")
search=(--method=none --beam="$4" --max-active="$5")
dir=exp/aaplr
amounts=(30 60 180) # seconds; the paper has 10, 20 and 60 utterances of about three seconds

mkdir -p $dir/hyp
gunzip -c -- "$model"/ali.*.gz >$dir/train.ali
kaldi-vts est-lr "${common[@]}" --alignments=ark:$dir/train.ali --write-prior=$dir/prior -- "$model" "$train" ark:/dev/null

# An utterance that cannot be aligned serves only for testing.
kaldi-vts align "${common[@]}" "${search[@]}" --map-oov="$(<"$1/data/lang/oov.txt")" -- \
  "$model" "$graph" "$data" "$data/text" ark:$dir/dev.ali
"$recipe/local/split_talkers.py" -- "$data" ark:$dir/dev.ali $dir "${amounts[@]}"
awk 'NR == FNR { tested[$1]; next } $1 in tested' $dir/text - <"$data/feats.scp" >$dir/test.scp

# decode NAME [OPTION...]
decode() {
  kaldi-vts decode "${common[@]}" "${search[@]}" --utt2spk="$data/utt2spk" "${@:2}" -- \
    "$model" "$graph" scp:$dir/test.scp "$dir/hyp/$1"
}

# adapt NAME SECONDS OPTION...
adapt() {
  kaldi-vts est-lr "${common[@]}" "${@:3}" --alignments=ark:$dir/dev.ali --spk2utt="$dir/spk2utt.$2" -- \
    "$model" "$data" "ark:$dir/$1.ark"
  decode "$1" --mllr="ark:$dir/$1.ark" --utt2transform=$dir/utt2talker
}

decode none
for seconds in "${amounts[@]}"; do
  for criterion in mllr maplr mcelr aaplr; do
    # As in the paper, only MAPLR and AAPLR have the prior that was learnt from the training talkers.
    prior=
    if [[ $criterion == maplr || $criterion == aaplr ]]; then prior=$dir/prior; fi
    adapt "$criterion.$seconds.paper" "$seconds" --criterion=$criterion --prior="$prior" --preset=paper
    # By default, the two discriminative criteria learn from the errors that the graph allows.
    if [[ $criterion == mcelr || $criterion == aaplr ]]; then
      adapt "$criterion.$seconds.ours" "$seconds" --criterion=$criterion --prior="$prior" --graph="$graph"
    fi
  done
done
"$recipe/../common/tables.py" -- "$recipe/conf/aaplr.yaml" $dir $dir/hyp
