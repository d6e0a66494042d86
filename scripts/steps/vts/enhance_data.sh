#!/usr/bin/env bash
# Usage: steps/vts/enhance_data.sh [options] <data> <gmm> <new-data>
# Makes a copy of <data> with enhanced features and their CMVN statistics. <gmm> is a final.dubm or a final.mdl.
#   --compress BOOL     compress the features [true]
#   --by-speaker BOOL   a speaker's utterances share a channel [true]

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
compress=true
by_speaker=true
vts_parse 3 "$@"
gmm=${args[1]}
new_data=${args[2]}
vts_need "$gmm"
if [ "${args[0]}" -ef "$new_data" ]; then vts_die "'$new_data' is the source; give a new directory"; fi
mkdir -p "$new_data"
vts_begin "${args[0]}" "$(realpath -- "$new_data")/data"

enhance() {
  local speakers=
  if [ "$by_speaker" = true ]; then speakers=$part/utt2spk; fi
  kaldi-vts enhance-feats --mfcc-config="$mfcc_config" --compress="$compress" --utt2spk="$speakers" "${extra[@]}" \
    -- "$gmm" "scp:$part/feats.scp" "ark,scp:$dir/feats.$job.ark,$dir/feats.$job.scp"
  vts_check_count "$dir/feats.$job.scp"
}

copy() {
  local job scripts=()
  for job in $(seq "$nj"); do scripts+=("$dir/feats.$job.scp"); done
  kaldi-vts copy-data -- "$data" "$new_data" "${scripts[@]}"
}

rm -f "$new_data/feats.scp"
if [ "$stage" -le 0 ]; then vts_run enhance "$nj" enhance gmm compress by_speaker; fi
vts_run copy 1 copy new_data nj
echo "$0: enhanced $(wc -l <"$new_data/feats.scp") utterances into $new_data"
