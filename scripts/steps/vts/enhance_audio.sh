#!/usr/bin/env bash
# Usage: steps/vts/enhance_audio.sh [options] <data> <new-data>
# Makes a copy of <data> with enhanced audio, for any recogniser. Each utterance becomes a recording, so the copy has
# no segments. It has no features either: run steps/make_mfcc.sh on it.
#   --neural BOOL       lower the noise only as far as a neural recogniser gains by it [false]
#   --gmm FILE          also enhance by FVTS, with this final.dubm or final.mdl
# Without --denoiser or --gmm it uses a Wiener filter.

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
neural=false
gmm=
vts_parse 2 "$@"
new_data=${args[1]}
vts_need "${args[0]}/wav.scp"
if [ "${args[0]}" -ef "$new_data" ]; then vts_die "'$new_data' is the source; give a new directory"; fi
if [ -f "$new_data/final.mdl" ]; then vts_die "'$new_data' is a model's folder; give a new directory"; fi
for table in wav.scp feats.scp utt2spk text; do
  if [ -e "$new_data/$table" ] && [ ! -f "$new_data/data/q/enhance_audio.job" ]; then
    vts_die "'$new_data' holds other data, which would be lost; give a new directory"
  fi
done

options=(--neural="$neural" ${denoiser:+--denoiser="$denoiser"} ${channel:+--channel="$channel"})
denoiser= # or the stage would prepare to make features of the denoised audio
vts_begin audio "${args[0]}" "$(vts_make_dir "$new_data")/data" "$gmm" "${options[@]}"
options+=(--num-threads="$num_threads")
if [ -n "$gmm" ]; then options+=(--gmm="$gmm" "${common[@]}"); fi

enhance() {
  kaldi-vts enhance-audio "${options[@]}" "${extra[@]}" -- "$part" "ark,scp:$dir/wav.$job.ark,$dir/wav.$job.scp"
}

copy() {
  local job scripts=()
  for job in $(seq "$nj"); do scripts+=("$dir/wav.$job.scp"); done
  kaldi-vts copy-data --audio -- "$data" "$new_data" "${scripts[@]}"
}

rm -f "$new_data/wav.scp"
for table in feats.scp cmvn.scp vad.scp utt2num_frames; do
  if [ -f "$new_data/$table" ]; then
    echo "$0: moving '$new_data/$table', which was made from the earlier audio, to '$new_data/.backup'"
    mkdir -p -- "$new_data/.backup"
    mv -- "$new_data/$table" "$new_data/.backup/"
  fi
done
if [ "$stage" -le 0 ]; then
  rm -f "$dir"/wav.*.scp
  vts_run enhance_audio "$nj" enhance options
fi
vts_check_count enhance_audio < <(vts_cat "$dir/wav.JOB.scp") || vts_die "only $vts_done were enhanced"
vts_run copy 1 copy new_data nj
echo "$0: enhanced $vts_done into $new_data"
