# shellcheck shell=bash
# Sourced by the stages that learn from alignments: passes of jobs, and environments.
# shellcheck disable=SC2154

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"

# Of train_deltas.sh, train_lda_mllt.sh and train_sat.sh. These stages keep the tree, the features and the alignments.
vts_ignore scale_opts realign_iters max_iter_inc beam retry_beam careful boost_silence power cluster_thresh norm_vars \
  cmvn_opts delta_opts splice_opts context_opts exit_stage fmllr_iters mllt_iters phone_map train_tree tree_stats_opts \
  cluster_phones_opts compile_questions_opts

preset=

# vts_by_preset USUAL PUBLISHED: prints the one that --preset chooses.
vts_by_preset() {
  case $preset in
    '' | default) echo "$1" ;;
    paper) echo "$2" ;;
    *) vts_die "--preset $preset is not one of default, paper" ;;
  esac
}

# vts_begin_training KIND DATA SOURCE DIR [WORD...], where SOURCE is an alignment directory or a GMM: sets model, its
# ending, and aligned.
# shellcheck disable=SC2034
vts_begin_training() {
  local kind=$1 published
  published=$(vts_by_preset '' --preset=paper)
  extra=(${published:+"$published"} "${extra[@]}")
  if [ "$3" -ef "$4" ]; then vts_die "'$4' is also the source; give a new directory"; fi
  if [ -d "$3" ]; then
    model=$3/final.mdl ending=mdl aligned=(--alignments=ark:@PART@/ali.ark) ali_dir=$3
  else
    model=$3 ending=dubm aligned=() kind=${kind/model/front-end}
  fi
  vts_need "$model"
  vts_begin "$kind" "$2" "$4" "$model" "${0##*/}" "${@:5}"
}

vts_accumulate() {
  kaldi-vts "${trainer[@]//@PART@/"$part"}" "${common[@]}" "${extra[@]}" --step=accumulate --job="$job" \
    --work-dir="$dir/work" -- "$first" "$part" "$result"
}

vts_update() {
  kaldi-vts "${trainer[@]//@PART@/"$part"}" "${common[@]}" "${extra[@]}" --step=update --num-jobs="$nj" \
    --work-dir="$dir/work" -- "$first" "$part" "$result"
}

# vts_train PASSES FIRST RESULT COMMAND [OPTION...]: accumulates in jobs and updates, PASSES times. @PART@ in an
# option is the job's shard. Pass N is stage N + 1. A run that was stopped goes on from its last whole pass.
vts_train() {
  local passes=$1 pass job
  first=$2
  result=$3
  shift 3
  trainer=("$@")
  vts_need "$first"
  [ "$stage" -le 1 ] || [ -d "$dir/work" ] || vts_die "there is no unfinished training in '$dir'; drop --stage"
  mkdir -p -- "$dir/work"
  for ((pass = 0; pass < passes; pass++)); do
    if [ -e "$dir/work/done.$pass" ]; then continue; fi
    vts_run "acc.$pass" "$nj" vts_accumulate trainer first result
    vts_run "update.$pass" 1 vts_update trainer first result nj
    grep -h ') Iteration' "$dir/log/update.$pass.1.log" || true
    : >"$dir/work/done.$pass"
  done
  vts_need "$result"
  if [[ $result == *.mdl ]]; then
    rm -f "$dir"/ali.*.gz
    for job in $(seq "$nj"); do
      gzip -nc <"$dir/split/$job/ali.ark" >"$dir/ali.partial"
      mv -- "$dir/ali.partial" "$dir/ali.$job.gz"
    done
  fi
  # In one step, so that a stop leaves no half of a checkpoint.
  rm -rf -- "$dir/q/work"
  mv -- "$dir/work" "$dir/q/work"
  rm -rf -- "$dir/q/work" "$result.old"
  echo "$0: wrote $result"
}

# vts_new_environments COUNT: sets utt2env, which is empty for one environment. Clustering is stage 0.
# With env_gmm, the transforms are predicted instead, and DIR/env_gmm names it for later stages.
vts_new_environments() {
  if [ -n "$env_gmm" ]; then
    utt2env=
    vts_predict
    rm -f "$dir/envs.dubm" "$dir/env.trans" "$dir/env_gmm"
    printf '%s\n' "$env_gmm" >"$dir/env_gmm"
    return
  fi
  rm -f "$dir/env_gmm"
  case $1 in
    1) utt2env=; rm -f "$dir/envs.dubm" "$dir/env.trans" ;;
    0) rm -f "$dir/envs.dubm"; vts_environments "$dir" ;;
    *)
      utt2env=$dir/utt2env clustering=(--num-envs="$1" --write-envs="$dir/envs.dubm" ${preset:+--preset="$preset"})
      if [ "$stage" -le 0 ]; then vts_run cluster 1 vts_cluster clustering; fi
      ;;
  esac
}

# vts_speaker_transforms: joins DIR/trans.JOB as trans.ark. Stock scripts would take one half of a factored transform
# for the whole, so with environments the jobs' files go.
vts_speaker_transforms() {
  vts_gather "$dir/trans.ark" "$dir/trans.JOB"
  if [ -n "$utt2env$env_gmm" ]; then rm -f "$dir"/trans.[0-9]*; fi
}

vts_transform_options() {
  fmllr_update_type=full silence_weight='' lang=''
}

# vts_transform_form: sets form, the commands' options for those of train_sat.sh.
vts_transform_form() {
  form=(--transform-type="$fmllr_update_type")
  if [ -n "$silence_weight" ]; then
    lang=${lang:-$(dirname -- "${args[0]}")/lang}
    [ -f "$lang/phones/silence.csl" ] || vts_die "--silence-weight needs '$lang/phones/silence.csl'; give --lang"
    form+=(--silence-weight="$silence_weight" --silence-phones="$lang/phones/silence.csl")
  fi
}
