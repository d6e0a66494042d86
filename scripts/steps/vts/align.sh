#!/usr/bin/env bash
# Usage: steps/vts/align.sh [options] <graph-dir> <data> <model-dir> <ali-dir>
# Makes an alignment directory without Kaldi, along a decoding graph that allows the transcripts. An utterance
# with a word that the graph lacks is lost, unless the graph has the word for unknown words.
#   --method NAME, --gmm FILE, --splines FILE   as in decode.sh [auto]
#   --supervised BOOL   follow <data>/text; if false, the recogniser's own best paths [true]
#   --lang DIR          for its word for unknown words, and for fsts.JOB.gz if Kaldi is on the PATH [lang beside <data>]
#   --boost-silence X, --scale-opts 'OPTIONS', --use-graphs BOOL, --fmllr-update-type TYPE
#                       as in steps/align_fmllr.sh, so the acoustic scale is 0.1
#   --beam X            without transcripts [16]. With them the beam is 200, whatever this and --retry-beam say
# A SAT model leaves trans.JOB too. These transforms are for the features in <data>, which stock scripts will read.

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
method=auto
gmm=
splines=
supervised=true
lang=
beam=16
boost_silence=1.0
scale_opts=
use_graphs=false
fmllr_update_type=full
vts_ignore retry_beam careful
vts_parse 4 "$@"
graph=${args[0]}
source=${args[2]}
model=$source/final.mdl
lang=${lang:-$(dirname -- "${args[1]}")/lang}
vts_need "$model" "$graph/HCLG.fst" "$graph/words.txt"
if [ "$source" -ef "${args[3]}" ]; then vts_die "'${args[3]}' is the model's own folder; give a new one"; fi

options=(--method="$method" --beam="$beam" --boost-silence="$boost_silence" --acoustic-scale=0.1)
options+=(${gmm:+--gmm="$gmm"} ${splines:+--splines="$splines"})
for word in $scale_opts; do
  case $word in
    --acoustic-scale=*) options+=("$word") ;;
    --transition-scale=1 | --transition-scale=1.0 | --self-loop-scale=0.1) ;;
    *) vts_die "the graph has its own scales, so $word cannot be used; give it to mkgraph.sh" ;;
  esac
done
oov=
for folder in "$lang" "$graph"; do
  if [ -f "$folder/oov.int" ] && [ -f "$folder/words.txt" ]; then
    oov=$(awk 'FILENAME == ARGV[1] { id = $1 + 0; next } FILENAME == ARGV[2] { if ($2 + 0 == id) word = $1; next }
      $1 == word { print $2 + 0; exit }' "$folder/oov.int" "$folder/words.txt" - <"$graph/words.txt")
  fi
done
vts_begin model "${args[1]}" "${args[3]}" "$model" "$graph" "${options[@]}" "$supervised" "$oov" "$fmllr_update_type"
if [ "$supervised" = true ]; then vts_need "$data/text"; fi
if [ "$use_graphs" = true ] && [ "$(cat "$source/num_jobs")" != "$nj" ]; then
  vts_die "--use-graphs true needs the --nj of '$source'"
fi
if [ "$use_graphs" = true ]; then vts_need "$source/fsts.1.gz"; fi

# Compensation adapts to features of its own making, so its transforms would not fit those that stock scripts read.
estimate_transforms() {
  local word plain=() silence=$graph/phones/silence.csl
  for word in "${common[@]}"; do
    if [[ $word != --denoiser=* ]]; then plain+=("$word"); fi
  done
  [ -f "$silence" ] || silence=
  kaldi-vts est-cmllr "${plain[@]}" --alignments="ark:$part/ali" --spk2utt="$part/spk2utt" --num-iters=2 \
    --transform-type="$fmllr_update_type" --silence-phones="$silence" -- "$model" "$part" "ark:$dir/trans.$job"
}

compile_graphs() {
  local unknown=
  if [ -f "$lang/oov.int" ]; then unknown=$(tr -dc 0-9 <"$lang/oov.int"); fi
  LC_ALL=C awk -v unknown="$unknown" 'FILENAME == ARGV[1] { number[$1] = $2 + 0; next }
    { for (i = 2; i <= NF; i++) if (($i = $i in number ? number[$i] : unknown) == "") next; print }' \
    "$lang/words.txt" - <"$part/text" |
    compile-train-graphs --read-disambig-syms="$lang/phones/disambig.int" "$dir/tree" "$dir/final.mdl" "$lang/L.fst" \
      ark:- ark:- | gzip -c >"$part/fsts.gz"
  mv -- "$part/fsts.gz" "$dir/fsts.$job.gz"
}

align() {
  options+=("${common[@]}")
  if [ "$method" = none ] && [ -f "$source/final.alimdl" ]; then
    options+=(--fmllr-update-type="$fmllr_update_type" --silence-weight=0 --write-transforms="ark:$dir/trans.$job")
  fi
  if [ "$supervised" = true ]; then
    kaldi-vts align "${options[@]}" --map-oov="$oov" "${extra[@]}" -- "$model" "$graph" "$part" "$part/text" "ark,t:$part/ali"
  else
    kaldi-vts decode "${options[@]}" --write-alignments="ark,t:$part/ali" "${extra[@]}" -- "$model" "$graph" "$part" /dev/null
  fi
  if [ "$method" != none ] && [ -f "$source/final.alimdl" ]; then estimate_transforms; fi
  if [ "$use_graphs" = true ]; then
    cp -- "$source/fsts.$job.gz" "$dir/"
  elif [ "$supervised" = true ] && [ -f "$lang/L.fst" ] && [ -f "$dir/tree" ] && command -v compile-train-graphs; then
    compile_graphs
  fi
  gzip -nf "$part/ali"
  mv -- "$part/ali.gz" "$dir/ali.$job.gz"
}

if [ "$stage" -le 0 ]; then
  rm -f "$dir"/{ali,fsts}.*.gz "$dir"/trans.*
  vts_copy "$source" final.{mdl,alimdl,occs,channel,mat} full.mat lda.mat meta.{json,yaml} tree phones.txt {cmvn,delta,splice}_opts
  vts_helpers=(estimate_transforms compile_graphs)
  vts_run align "$nj" align method supervised source model graph lang options oov use_graphs fmllr_update_type
fi
for job in $(seq "$nj"); do vts_need "$dir/ali.$job.gz"; done
grep -ah -E '^WARNING .* word\(s\) that ' "$dir"/log/align.*.log | head -n 1 >&2 || true
if ! vts_check_count align < <(vts_cat "$dir/ali.JOB.gz" | gunzip -c); then
  rm -f "$dir"/ali.*.gz
  vts_die "only $vts_done were aligned"
fi
echo "$0: aligned $vts_done into $dir/ali.*.gz"
