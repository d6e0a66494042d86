#!/usr/bin/env bash
# Usage: steps/vts/decode.sh [options] <graph-dir> <data> <decode-dir>
# Decodes with compensation. With Kaldi on the PATH it writes lat.JOB.gz and calls local/score.sh; without, it
# writes only the best paths. Either way they are in <decode-dir>/text, and their error rate in wer.
#   --method NAME       none, fvts, jac, mvts, lsi or best [jac; none with --transform-dir]
#   --model FILE        the model [final.mdl in the folder above <decode-dir>]
#   --gmm FILE          front-end GMM [collapsed from the model]
#   --splines FILE      splines from train_lsi.sh
#   --transform-dir DIR output of est_cmllr.sh or est_lr.sh
#   --acwt X, --beam X, --lattice-beam X, --max-active N   as in steps/decode.sh [0.083333, 13, 6, 7000]
#   --lattices BOOL     write lattices [true if latgen-faster-mapped is on the PATH]
#   --skip-scoring BOOL, --scoring-opts 'OPTIONS'          as in steps/decode.sh

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
method=
model=
gmm=
splines=
transform_dir=
acwt=0.083333
beam=13.0
lattice_beam=6.0
max_active=7000
lattices=false
skip_scoring=false
scoring_opts=
if command -v latgen-faster-mapped >/dev/null; then lattices=true; fi
vts_parse 3 "$@"
graph=${args[0]}
model=${model:-$(dirname -- "${args[2]}")/final.mdl}
vts_need "$model" "$graph/HCLG.fst" "$graph/words.txt"
vts_begin "${args[1]}" "${args[2]}"

env_gmm=
options=(--mfcc-config="$mfcc_config" --gmm="$gmm" --splines="$splines" --acoustic-scale="$acwt" --beam="$beam")
options+=(--max-active="$max_active" ${method:+--method="$method"})
if [ -n "$transform_dir" ] && [ -f "$transform_dir/mllr.ark" ]; then
  options+=(--mllr="ark:$transform_dir/mllr.ark")
elif [ -n "$transform_dir" ]; then
  vts_need "$transform_dir/trans.ark"
  options+=(--transforms="ark:$transform_dir/trans.ark")
  if [ -f "$transform_dir/env_gmm" ]; then
    env_gmm=$(<"$transform_dir/env_gmm")
    if [ "$stage" -le 0 ]; then vts_predict; fi
  elif [ -f "$transform_dir/env.trans" ]; then
    vts_environments "$transform_dir"
    options+=(--env-transforms="ark:$transform_dir/env.trans" --utt2env="$utt2env")
  fi
fi

decode() {
  options+=(--utt2spk="$part/utt2spk" ${env_gmm:+--env-transforms="ark:$part/env.trans"} "${extra[@]}")
  if [ "$lattices" = true ]; then
    kaldi-vts compute-likes "${options[@]}" --graph="$graph" -- "$model" "scp:$part/feats.scp" ark:- |
      latgen-faster-mapped --acoustic-scale="$acwt" --beam="$beam" --lattice-beam="$lattice_beam" \
        --max-active="$max_active" --allow-partial=true "$model" "$graph/HCLG.fst" ark:- ark:- "ark,t:$part/words" |
      gzip -c >"$part/lat.gz"
    awk 'FILENAME == ARGV[1] { word[$2 + 0] = $1; next } { for (i = 2; i <= NF; i++) $i = word[$i]; print }' \
      "$graph/words.txt" - <"$part/words" >"$dir/text.$job"
    vts_check_count "$dir/text.$job"
    mv "$part/lat.gz" "$dir/lat.$job.gz"
  else
    kaldi-vts decode "${options[@]}" -- "$model" "$graph" "scp:$part/feats.scp" "$dir/text.$job"
    vts_check_count "$dir/text.$job"
  fi
}

if [ "$stage" -le 0 ]; then
  rm -f "$dir"/lat.*.gz "$dir"/text "$dir"/wer
  vts_run decode "$nj" decode options lattices graph model acwt beam lattice_beam max_active env_gmm
fi
vts_gather text "$dir/text"
if [ "$skip_scoring" = true ]; then exit 0; fi
if [ -f "$data/text" ]; then
  kaldi-vts score --print-args=false --verbose=-1 -- "$data/text" "$dir/text" | tee "$dir/wer"
fi
if [ "$lattices" = true ]; then
  [ -x local/score.sh ] || vts_die "there is no local/score.sh; give --skip-scoring true"
  read -r -a scoring <<<"$scoring_opts"
  local/score.sh "${scoring[@]}" ${cmd:+--cmd "$cmd"} "$data" "$graph" "$dir"
fi
