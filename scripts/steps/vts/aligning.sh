# shellcheck shell=bash
# Sourced by align_si.sh, align_fmllr.sh and align_fmllr_lats.sh, which differ in the files that they leave.

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
method=auto
gmm=
splines=
allow_errors=true
scale_opts=
beam=10
retry_beam=40
boost_silence=1.0

# One job. It keeps those of ali, fsts, lat and trans that are named in vts_outputs.
vts_align_part() {
  local word plain=() graphs=$part/fsts
  options+=("${common[@]}")
  if [ -n "$vts_graphs" ]; then
    gunzip -c -- "$vts_graphs/fsts.$job.gz" >"$graphs"
    options+=(--graphs="ark:$graphs")
  else
    options+=(--write-doubts="$part/doubts.tsv")
    if [[ $vts_outputs == *fsts* ]]; then options+=(--write-graphs="ark:$graphs"); fi
  fi
  if [[ $vts_outputs == *lat* ]]; then options+=(--write-lattices="ark:$part/lat"); fi
  if [[ $vts_outputs == *trans* && $method == none ]]; then options+=(--write-transforms="ark:$dir/trans.$job"); fi
  kaldi-vts align "${options[@]}" "${extra[@]}" -- "$model" "$lang" "$part" "$part/text" "ark,t:$part/ali"

  # Compensation adapts to features of its own making, so its transforms would not fit those that stock scripts read.
  if [[ $vts_outputs == *trans* && $method != none ]]; then
    for word in "${common[@]}"; do
      if [[ $word != --denoiser=* ]]; then plain+=("$word"); fi
    done
    kaldi-vts est-cmllr "${plain[@]}" --alignments="ark:$part/ali" --spk2utt="$part/spk2utt" --num-iters=2 \
      --transform-type="$fmllr_update_type" --silence-phones="$lang/phones/silence.csl" -- \
      "$model" "$part" "ark:$dir/trans.$job"
  fi
  cut -d' ' -f1 -- "$part/ali" >"$part/aligned"
  for word in $vts_outputs; do
    if [ "$word" != trans ]; then
      gzip -nf -- "$part/$word"
      mv -- "$part/$word.gz" "$dir/$word.$job.gz"
    fi
  done
  rm -f -- "$part/ali" "$graphs"
}

# Joins the jobs' tables of doubts, worst first.
vts_gather_doubts() {
  local job
  {
    head -n 1 -- "$dir/split/1/doubts.tsv"
    for job in $(seq "$nj"); do tail -n +2 -- "$dir/split/$job/doubts.tsv"; done | LC_ALL=C sort -s -k1,2
  } >"$dir/doubts.tsv.partial"
  mv -- "$dir/doubts.tsv.partial" "$dir/doubts.tsv"
  local count=$(($(wc -l <"$dir/doubts.tsv") - 1))
  if [ "$count" -gt 0 ]; then echo "$0: $dir/doubts.tsv lists $count doubtful places, worst first"; fi
}

# vts_align 'OUTPUT...' [OPTION...]: the whole stage, once vts_parse has set args. The OPTIONs are for kaldi-vts align.
# shellcheck disable=SC2154
vts_align() {
  local job word source=${args[2]} first
  vts_outputs=$1
  lang=${args[1]}
  model=$source/final.mdl
  fmllr_update_type=${fmllr_update_type:-full}
  vts_need "$model" "$lang/L.fst" "$lang/words.txt" "${args[0]}/text"
  [ -f "$source/tree" ] || vts_die "there is no file '$source/tree'; copy it from where the model was trained"
  if [ "$source" -ef "${args[3]}" ]; then vts_die "'${args[3]}' is the model's own folder; give a new one"; fi

  options=(--method="$method" --beam="$beam" --retry-beam="$retry_beam" --boost-silence="$boost_silence")
  options+=(--allow-errors="$allow_errors" ${gmm:+--gmm="$gmm"} ${splines:+--splines="$splines"} "${@:2}")
  for word in $scale_opts; do
    case $word in
      --acoustic-scale=* | --transition-scale=* | --self-loop-scale=*) options+=("$word") ;;
      *) vts_die "--scale-opts takes --acoustic-scale, --transition-scale and --self-loop-scale, not '$word'" ;;
    esac
  done
  # The stock scripts' own passes: one estimate of fMLLR for any model, or none.
  if [[ $method == none && $vts_outputs == *trans* ]]; then
    first=$source/final.alimdl
    [ -f "$first" ] || first=$model
    options+=(--alignment-model="$first" --fmllr-passes=1 --fmllr-update-type="$fmllr_update_type" --silence-weight=0)
  elif [ "$method" = none ]; then
    options+=(--alignment-model="$model" --fmllr-passes=0)
  fi
  vts_graphs=
  if [ "${use_graphs-}" = true ]; then
    vts_graphs=$source
    vts_need "$source/num_jobs" "$source/fsts.1.gz"
    [ "$(tr -dc 0-9 <"$source/num_jobs")" = "$nj" ] || vts_die "--use-graphs true needs the --nj of '$source'"
  fi

  vts_begin model "${args[0]}" "${args[3]}" "$model" "$lang" "${options[@]}" "$vts_outputs" "$vts_graphs"
  if [ "$stage" -le 3 ]; then
    rm -f "$dir"/{ali,fsts,lat}.*.gz "$dir"/trans.* "$dir/doubts.tsv"
    vts_copy "$source" final.{mdl,alimdl,occs,channel,mat} full.mat lda.mat meta.{json,yaml} tree {cmvn,delta,splice}_opts
    vts_copy "$lang" phones.txt
    vts_run align "$nj" vts_align_part method model lang options fmllr_update_type vts_outputs vts_graphs
  fi
  grep -ah -E '^WARNING .* word\(s\) that ' "$dir"/log/align.*.log | head -n 1 >&2 || true
  if ! vts_check_count align < <(vts_cat "$dir/split/JOB/aligned"); then
    rm -f "$dir"/{ali,lat}.*.gz
    vts_die "only $vts_done were aligned"
  fi
  if [ -z "$vts_graphs" ]; then vts_gather_doubts; fi
  echo "$0: aligned $vts_done into $dir"
}
