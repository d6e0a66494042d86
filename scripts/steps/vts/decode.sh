#!/usr/bin/env bash
# Usage: steps/vts/decode.sh [options] <graph-dir> <data> <decode-dir>
# Decodes with compensation. The best paths go in <decode-dir>/text, and their error rate in wer. With Kaldi on the
# PATH it also writes lattices, as lat.JOB.gz, and calls local/score.sh.
#   --method NAME       auto, none, fvts, jac, mvts, lsi or best [auto: jac for a delta model, best for an LDA, SAT or
#                       variance-normalised one, and none with --transform-dir]
#   --model FILE        the model [final.mdl in the folder above <decode-dir>]
#   --gmm FILE          front-end GMM [made from the model]
#   --splines FILE      splines from train_lsi.sh
#   --transform-dir DIR output of est_cmllr.sh or est_lr.sh, or a stock script's folder of trans.JOB
#   --acwt X, --beam X, --lattice-beam X, --max-active N   as in steps/decode.sh [0.083333, 13, 6, 7000]
#   --word-ins-penalty X  cost of each word, which the lattices include in their graph costs [1.5, or 0 with --acwt]
#   --lattices BOOL     write lattices [true if lattice-best-path is on the PATH]
#   --skip-scoring BOOL, --scoring-opts 'OPTIONS'          as in steps/decode.sh
#   --iter N, --decode-extra-opts 'OPTIONS'                likewise; the options go to kaldi-vts decode
#   --first-beam X, --first-max-active N, --alignment-model FILE, --final-model FILE, --silence-weight X,
#   --fmllr-update-type TYPE   as in steps/decode_fmllr.sh. Under --method none, a SAT model leaves trans.JOB

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
method=
model=
iter=final
transform_dir=
acwt=
beam=13.0
lattice_beam=6.0
max_active=7000
lattices=false
skip_scoring=false
scoring_opts=
decode_extra_opts=
final_model=
adapt_model=
passed=(gmm splines first_beam first_max_active alignment_model silence_weight fmllr_update_type word_ins_penalty)
for name in "${passed[@]}"; do printf -v "$name" ''; done
vts_ignore parallel_opts si_dir max_fmllr_jobs
if command -v lattice-best-path >/dev/null; then lattices=true; fi
vts_parse 3 "$@"
graph=${args[0]}
model=${final_model:-${model:-$(dirname -- "${args[2]}")/${iter:-final}.mdl}}
vts_need "$model" "$graph/HCLG.fst" "$graph/words.txt"
if [ -n "$adapt_model" ] && ! [ "$adapt_model" -ef "$model" ]; then
  vts_die "transforms are estimated with the final model; run est_cmllr.sh with '$adapt_model', and give --transform-dir"
fi
read -r -a given <<<"$decode_extra_opts"
kaldis_own='beam.delta|hash.ratio|prune.interval|max.mem|delta|minimize|allow.partial|word.symbol.table'
kaldis_own+='|determinize.lattice|(phone|word).determinize'
search=()
if [ "$lattices" = true ]; then search=(--lattice-beam="$lattice_beam" --min-active=200); fi # as in Kaldi
for word in "${given[@]}"; do
  if [[ $word =~ ^--($kaldis_own)(=|$) ]]; then
    echo "$0: WARNING: $word is an option of Kaldi's search, and has nothing to act on in this stage" >&2
  else
    search+=("$word")
  fi
done

options=(--acoustic-scale="${acwt:-0.083333}" --beam="$beam" --max-active="$max_active" ${method:+--method="$method"})
for name in "${passed[@]}"; do
  if [ -n "${!name}" ]; then options+=("--$name=${!name}"); fi
done
stored=()
if [ -n "$transform_dir" ]; then stored=("$transform_dir"/{trans.*,mllr.ark,regtree,env.trans,envs.dubm,env_gmm}); fi
env_gmm=
if [ -f "${transform_dir:-/dev/null}/env_gmm" ]; then env_gmm=$(<"$transform_dir/env_gmm"); fi
vts_begin decoding "${args[1]}" "${args[2]}" "$model" "$graph" "${options[@]}" "${stored[@]}" "$env_gmm" "${given[@]}" \
  "$lattices" "$lattice_beam"
if [ -z "$acwt$word_ins_penalty" ] && [[ $opts != *--acoustic?scale* && $opts != *--preset* ]]; then
  options+=(--word-ins-penalty=1.5)
fi

if [ -n "$transform_dir" ] && [ -f "$transform_dir/mllr.ark" ]; then
  options+=(--mllr="ark:$transform_dir/mllr.ark")
  if [ -f "$transform_dir/regtree" ]; then options+=(--regtree="$transform_dir/regtree"); fi
elif [ -n "$transform_dir" ]; then
  transforms=$transform_dir/trans.ark
  if [ -f "$transform_dir/trans.1" ] && [ -f "$transform_dir/num_jobs" ]; then
    transforms=$dir/q/trans.ark
    vts_gather "$transforms" "$transform_dir/trans.JOB" "$(tr -dc 0-9 <"$transform_dir/num_jobs")"
  fi
  vts_need "$transforms"
  options+=(--transforms="ark:$transforms")
  if [ -n "$env_gmm" ]; then
    if [ "$stage" -le 0 ]; then vts_predict; fi
  elif [ -f "$transform_dir/env.trans" ]; then
    vts_environments "$transform_dir"
    options+=(--env-transforms="ark:$transform_dir/env.trans" --utt2env="$utt2env")
  fi
fi
fmllr=false
if [ "$method$transform_dir" = none ] && [ -f "${alignment_model:-${model%.*}.alimdl}" ] && [[ $model != *.alimdl ]]; then
  fmllr=true
fi

decode() {
  options+=("${common[@]}" ${env_gmm:+--env-transforms="ark:$part/env.trans"} "${extra[@]}")
  if [ "$fmllr" = true ]; then options+=(--write-transforms="ark:$dir/trans.$job"); fi
  options+=("${search[@]}")
  if [ "$lattices" = true ]; then
    kaldi-vts decode "${options[@]}" --write-lattices=ark:- -- "$model" "$graph" "$part" "$dir/text.$job" |
      gzip -1 -c >"$part/lat.gz.partial"
    mv -- "$part/lat.gz.partial" "$dir/lat.$job.gz"
  else
    kaldi-vts decode "${options[@]}" -- "$model" "$graph" "$part" "$dir/text.$job"
  fi
}

if [ "$stage" -le 0 ]; then
  rm -f "$dir"/lat.*.gz "$dir"/text "$dir"/{text,trans}.[0-9]* "$dir"/wer "$dir"/wer_*
  vts_run decode "$nj" decode options search lattices graph model env_gmm fmllr
fi
if ! vts_check_count decode < <(vts_cat "$dir/text.JOB"); then
  rm -f "$dir"/lat.*.gz
  vts_die "only $vts_done were decoded"
fi
vts_gather "$dir/text" "$dir/text.JOB"
if [ "$skip_scoring" = true ]; then exit 0; fi
if [ -f "$data/text" ]; then
  kaldi-vts score --print-args=false --verbose=-1 -- "$data/text" "$dir/text" | tee "$dir/wer.partial"
  mv -- "$dir/wer.partial" "$dir/wer"
fi
if [ "$lattices" = true ]; then
  [ -x local/score.sh ] || vts_die "there is no local/score.sh; give --skip-scoring true"
  read -r -a scoring <<<"$scoring_opts"
  local/score.sh "${scoring[@]}" ${cmd:+--cmd "$cmd"} "$data" "$graph" "$dir"
fi
