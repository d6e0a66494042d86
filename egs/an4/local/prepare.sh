#!/usr/bin/env bash
# Usage: local/prepare.sh <an4-dir> <noise-dir, or "" for synthetic noise>
# Makes the data directories and the lexicon. A speaker is one talker in one condition. Training has the first
# half of the noises, by name; testing has them all, so the second half is unseen.

set -euo pipefail
export LC_ALL=C
corpus=$(realpath "$1")
noises=${2:-data/local/synthetic}
[ -f "$corpus/etc/an4_train.fileids" ] || { echo "$0: '$corpus' has no etc/an4_train.fileids" >&2; exit 1; }
mkdir -p data/local/audio
sed -e 's/([0-9])//' -e 's/\r//' "$corpus/etc/an4.dic" | awk 'NF > 1 { $1 = $1; print }' | sort -u >data/local/lexicon.txt

if [ -z "$2" ]; then
  echo "$0: no noises were given, so these are synthetic, made with sox"
  mkdir -p "$noises"
  for colour in brown pink white; do sox -R -n -r 16000 -b 16 "$noises/$colour.wav" synth 60 "${colour}noise" vol 0.3; done
  sox -R "$noises/pink.wav" "$noises/swell.wav" tremolo 0.7 60
fi
files=("$noises"/*.wav)
[ -f "${files[0]}" ] || { echo "$0: '$noises' has no .wav files" >&2; exit 1; }

# Tables keyed by talker-sentence.
for part in train test; do
  tr -d '\r' <"$corpus/etc/an4_$part.fileids" | awk -v root="$corpus" -F/ \
    '{ split($3, name, "-"); print $2 "-" name[1], root "/wav/" $0 ".wav" }' | sort >"data/local/$part.scp"
  tr -d '\r' <"$corpus/etc/an4_$part.transcription" | sed -E 's/<\/?s>//g; s/\([0-9]\)//g' |
    awk '{ split(substr($NF, 2), name, "-"); $NF = ""; print name[2] "-" name[1], $0 }' >"data/local/$part.text"
done

# condition SET PART TALKER [NOISE SNR]: adds one speaker to a set.
condition() {
  local set=$1 part=$2 talker=$3 label=clean
  if [ $# -gt 3 ]; then label=$(basename "$4" .wav | tr -c 'A-Za-z0-9\n' _)_$5; fi
  local speaker=$talker-$label
  local rename="s/^$talker-/$speaker-/p" audio=$PWD/data/local/audio/$set.$speaker.ark
  sed -n "$rename" "data/local/$part.text" | awk '{ $1 = $1; print }' >>"data/$set/text"
  sed -n "$rename" "data/local/$part.scp" | awk -v env="$label" '{ print $1, env }' >>"data/$set/utt2env"
  sed -n "$rename" "data/local/$part.scp" |
    if [ $# -gt 3 ]; then
      kaldi-vts add-noise --verbose=-1 --print-args=false --noise="$4" --snr="$5" scp:- "ark,scp:$audio,-"
    else cat; fi >>"data/$set/wav.scp"
}

for set in train_clean train_multi test_clean test_noisy; do rm -rf "data/$set" && mkdir "data/$set"; done
seen=$(((${#files[@]} + 1) / 2))
turn=0
for talker in $(cut -d- -f1 data/local/train.scp | uniq); do
  condition train_clean train "$talker"
  if [ $((turn % 4)) -eq 0 ]; then condition train_multi train "$talker"; fi
  condition train_multi train "$talker" "${files[turn % seen]}" $((5 + 5 * ((turn + turn / seen) % 4)))
  turn=$((turn + 1))
done
for talker in $(cut -d- -f1 data/local/test.scp | uniq); do
  condition test_clean test "$talker"
  for snr in 20 15 10 5 0; do
    condition test_noisy test "$talker" "${files[turn % ${#files[@]}]}" "$snr"
    turn=$((turn + 1))
  done
done

for set in train_clean train_multi test_clean test_noisy; do
  for table in text utt2env wav.scp; do sort -o "data/$set/$table" "data/$set/$table"; done
  awk '{ speaker = $1; sub(/-[^-]*$/, "", speaker); print $1, speaker }' "data/$set/text" >"data/$set/utt2spk"
  utils/utt2spk_to_spk2utt.pl "data/$set/utt2spk" >"data/$set/spk2utt"
done
