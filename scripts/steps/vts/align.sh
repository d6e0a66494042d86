#!/usr/bin/env bash
# Usage: steps/vts/align.sh [options] <graph-dir> <data> <model-dir> <ali-dir>
# Makes an alignment directory without Kaldi, along a decoding graph that allows the transcripts.
#   --method NAME       as in decode.sh [none]
#   --supervised BOOL   follow <data>/text; if false, the recogniser's own best paths [true]

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
method=none
supervised=true
vts_parse 4 "$@"
graph=${args[0]}
model=${args[2]}/final.mdl
vts_need "$model" "$graph/HCLG.fst"
if [ "${args[2]}" -ef "${args[3]}" ]; then vts_die "'${args[3]}' is the model's own folder; give a new one"; fi
vts_begin "${args[1]}" "${args[3]}"
for file in final.mdl final.alimdl final.occs final.channel final.mat tree phones.txt cmvn_opts delta_opts splice_opts; do
  if [ -f "${args[2]}/$file" ]; then cp -f "${args[2]}/$file" "$dir/"; else rm -f "$dir/$file"; fi
done

align() {
  local options=(--mfcc-config="$mfcc_config" --method="$method" --utt2spk="$part/utt2spk" "${extra[@]}")
  if [ "$supervised" = true ]; then
    kaldi-vts align "${options[@]}" -- "$model" "$graph" "scp:$part/feats.scp" "$data/text" "ark,t:$part/ali"
  else
    kaldi-vts decode "${options[@]}" --write-alignments="ark,t:$part/ali" -- "$model" "$graph" "scp:$part/feats.scp" /dev/null
  fi
  vts_check_count "$part/ali"
  gzip -f "$part/ali"
  mv "$part/ali.gz" "$dir/ali.$job.gz"
}

if [ "$stage" -le 0 ]; then vts_run align "$nj" align method supervised model graph; fi
echo "$0: wrote $dir/ali.*.gz"
