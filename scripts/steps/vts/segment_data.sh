#!/usr/bin/env bash
# Usage: steps/vts/segment_data.sh [options] <data> <model> <new-data>
# Cuts the long recordings of <data> at their pauses, and groups the pieces by talker and noise. <model> is a final.mdl,
# its folder or a final.dubm. <new-data> gets segments, utt2spk, spk2utt and an rttm, and no text if anything was cut.
# It runs as one job: an hour of audio takes seconds. --num-threads works on several recordings at once.
#   --cut-above SECONDS an utterance that is no longer than this stays as it is [40]

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
cut_above=40
vts_parse 3 "$@"
model=${args[1]}
new_data=${args[2]}
if [ -d "$model" ]; then model+=/final.mdl; fi
vts_need "$model"
if [ "${args[0]}" -ef "$new_data" ]; then vts_die "'$new_data' is the source; give a new directory"; fi
for table in final.mdl wav.scp feats.scp utt2spk text; do
  if [ -e "$new_data/$table" ] && [ ! -f "$new_data/.segmented" ]; then
    vts_die "'$new_data' holds other data, which would be lost; give a new directory"
  fi
done
nj=1
vts_begin features "${args[0]}" "$(vts_make_dir "$new_data")/data" "$model" "$cut_above"

segment() {
  kaldi-vts segment-data "${common[@]}" --cut-above="$cut_above" "${extra[@]}" -- "$model" "$data" "$new_data"
}

vts_run segment_data 1 segment model new_data cut_above
grep -ahE -- '^WARNING \([^)]*\) skipping ' "$dir/log/segment_data.1.log" | head -n 3 >&2 || true
echo "$0: $new_data has $(($(wc -l <"$new_data/utt2spk"))) utterances of $(($(wc -l <"$new_data/spk2utt"))) speakers"
