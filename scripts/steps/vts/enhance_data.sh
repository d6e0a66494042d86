#!/usr/bin/env bash
# Usage: steps/vts/enhance_data.sh [options] <data> <gmm> <new-data>
# Makes a copy of <data> with enhanced features and their CMVN statistics. <gmm> is a final.dubm, or any final.mdl.
#   --compress BOOL     compress the features [true]
#   --by-speaker BOOL   a speaker's utterances share a channel [true]

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
compress=true
by_speaker=true
vts_ignore write_utt2num_frames write_utt2dur
vts_parse 3 "$@"
gmm=${args[1]}
new_data=${args[2]}
if [ -d "$gmm" ]; then gmm+=/final.mdl; fi
vts_need "$gmm"
if [ "${args[0]}" -ef "$new_data" ]; then vts_die "'$new_data' is the source; give a new directory"; fi
if [ -f "$new_data/final.mdl" ]; then vts_die "'$new_data' is a model's folder; give a new directory"; fi
if [ -f "$new_data/text" ] && [ ! -d "$new_data/data/split" ] && ! cmp -s -- "$new_data/text" "${args[0]}/text"; then
  vts_die "'$new_data' holds other data, which would be lost; give a new directory"
fi
vts_begin features "${args[0]}" "$(vts_make_dir "$new_data")/data" "$gmm" "$compress" "$by_speaker"

enhance() {
  local speakers=
  if [ "$by_speaker" = true ]; then speakers=$part/utt2spk; fi
  kaldi-vts enhance-feats "${common[@]}" --compress="$compress" --utt2spk="$speakers" "${extra[@]}" \
    -- "$gmm" "$part" "ark,scp:$dir/feats.$job.ark,$dir/feats.$job.scp"
}

copy() {
  local job scripts=()
  for job in $(seq "$nj"); do scripts+=("$dir/feats.$job.scp"); done
  kaldi-vts copy-data -- "$data" "$new_data" "${scripts[@]}"
}

rm -f "$new_data/feats.scp"
if [ "$stage" -le 0 ]; then
  rm -f "$dir"/feats.*.scp
  vts_run enhance "$nj" enhance gmm compress by_speaker
fi
vts_check_count enhance < <(vts_cat "$dir/feats.JOB.scp") || vts_die "only $vts_done were enhanced"
vts_run copy 1 copy new_data nj
echo "$0: enhanced $vts_done into $new_data"
