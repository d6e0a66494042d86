#!/usr/bin/env bash
# Usage: local/prepare.sh <speechdata-dir>
# Makes the data directories and the lexicon. The corpus has headerless big-endian 8 kHz files such as
# testa/N1_SNR10/FAK_3Z82A.08: the talker, the digits (Z is zero and O is oh), and a letter for the take.
# As in the papers, the test sets are the conditions from 20 to 0 dB. A speaker is one talker in one condition.

set -euo pipefail
export LC_ALL=C
corpus=$(realpath "$1")
mkdir -p data/local
tr , '\n' >data/local/lexicon.txt <<<"eight EY T,five F AY V,four F AO R,nine N AY N,oh OW,one W AH N,seven S EH V AH N,\
six S IH K S,three TH R IY,two T UW,zero Z IH R OW,zero Z IY R OW"

# prepare SET PATTERN: the files whose path in the corpus matches, in either case.
prepare() {
  local dir=data/$1 file name talker label key digits words i
  local -A word=([1]=one [2]=two [3]=three [4]=four [5]=five [6]=six [7]=seven [8]=eight [9]=nine [Z]=zero [O]=oh)
  rm -rf "$dir"
  mkdir -p "$dir"
  while IFS= read -r -d '' file; do
    name=${file##*/} label=${file%/*}
    name=${name^^} label=${label##*/}
    label=${label,,}
    if [[ ! $name =~ ^([A-Z]+)_([1-9ZO]+)[AB]\.08$ ]]; then
      echo "$0: '$corpus/$file' is not named like FAK_3Z82A.08; remove or rename it" >&2
      exit 1
    fi
    talker=${BASH_REMATCH[1]} digits=${BASH_REMATCH[2]} words=
    for ((i = 0; i < ${#digits}; i++)); do words+=" ${word[${digits:i:1}]}"; done
    key=$talker-$label-${name%.08}
    echo "$key$words" >>"$dir/text"
    echo "$key $talker-$label" >>"$dir/utt2spk"
    if [[ $label == clean* ]]; then echo "$key clean"; else echo "$key ${label/snr/}"; fi >>"$dir/utt2env"
    file=$corpus/${file#./}
    echo "$key sox -t raw -r 8000 -e signed -b 16 -B -c 1 ${file@Q} -t wav -L - |" >>"$dir/wav.scp"
  done < <(cd "$corpus" && find -L . -type f -regextype posix-extended -iregex "\./$2/[^/.]+\.08" -print0)
  [ -f "$dir/text" ] || { echo "$0: '$corpus' has no files like $2/*.08; give the speechdata folder" >&2; exit 1; }
  for file in text utt2spk utt2env wav.scp; do sort -o "$dir/$file" "$dir/$file"; done
  awk '$2 != last { printf "%s%s", (NR > 1 ? "\n" : ""), $2; last = $2 } { printf " %s", $1 } END { print "" }' \
    "$dir/utt2spk" >"$dir/spk2utt"
}

prepare train_clean 'train/clean'
prepare train_multi 'train/multi/[^/]+'
for set in a b c; do prepare "test_$set" "test$set/N[1-4]_SNR(20|15|10|5|0)"; done
prepare test_clean 'testa/clean[1-4]'
