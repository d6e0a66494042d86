#!/usr/bin/env bash
# Usage: steps/vts/align.sh [options] <graph-dir> <data> <model-dir> <ali-dir>
# Makes an alignment directory without Kaldi, along a decoding graph that allows the transcripts.
#   --method NAME       as in decode.sh [none]
#   --supervised BOOL   follow <data>/text; if false, the recogniser's own best paths [true]
#   --lang DIR          for its word for unknown words, and for fsts.JOB.gz if Kaldi is on the PATH [lang beside <data>]
#   --boost-silence X, --scale-opts 'OPTIONS', --use-graphs BOOL, --fmllr-update-type TYPE   as in steps/align_fmllr.sh
#   --beam X            without transcripts [16]. With them the beam is 200, whatever this and --retry-beam say
# A SAT model leaves trans.JOB too, under --method none.

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
method=none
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

options=(--method="$method" --beam="$beam" --boost-silence="$boost_silence")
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
  vts_check_count "$part/ali"
  if [ "$use_graphs" = true ]; then
    cp -- "$source/fsts.$job.gz" "$dir/"
  elif [ "$supervised" = true ] && [ -f "$lang/L.fst" ] && [ -f "$dir/tree" ] && command -v compile-train-graphs; then
    utils/sym2int.pl --map-oov "$(<"$lang/oov.int")" -f 2- "$lang/words.txt" <"$part/text" |
      compile-train-graphs --read-disambig-syms="$lang/phones/disambig.int" "$dir/tree" "$dir/final.mdl" "$lang/L.fst" \
        ark:- ark:- | gzip -c >"$part/fsts.gz"
    mv -- "$part/fsts.gz" "$dir/fsts.$job.gz"
  fi
  gzip -nf "$part/ali"
  mv -- "$part/ali.gz" "$dir/ali.$job.gz"
}

if [ "$stage" -le 0 ]; then
  rm -f "$dir"/{ali,fsts}.*.gz "$dir"/trans.*
  vts_copy "$source" final.{mdl,alimdl,occs,channel,mat} full.mat lda.mat meta.{json,yaml} tree phones.txt {cmvn,delta,splice}_opts
  vts_run align "$nj" align method supervised source model graph lang options oov use_graphs fmllr_update_type
fi
for job in $(seq "$nj"); do vts_need "$dir/ali.$job.gz"; done
echo "$0: wrote $dir/ali.*.gz"
