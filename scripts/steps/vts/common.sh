# shellcheck shell=bash
# Sourced by every stage: options, splitting, and jobs that are checked one by one. It needs nothing from Kaldi.

# shellcheck source=/dev/null
if [ -f ./path.sh ]; then . ./path.sh; fi
set -euo pipefail

cmd=
nj=4
stage=0
mfcc_config=
opts=

vts_die() {
  echo "$0: ERROR: $*" >&2
  exit 1
}

vts_usage() {
  sed -n '2,/^$/s/^# \{0,1\}//p' "$0"
  cat <<USAGE
  --cmd CMD           run.pl, queue.pl or slurm.pl, with options; without it, local processes
  --nj N              number of jobs [4]
  --stage N           stage to start from [0]
  --mfcc-config FILE  the features' mfcc.conf [<data>/conf/mfcc.conf, else conf/mfcc.conf]
  --opts 'OPTIONS'    further options for the kaldi-vts command
USAGE
}

# vts_parse COUNT "$@": sets the variable of each --name value or --name=value, and puts the arguments in args.
vts_parse() {
  local count=$1 name value
  shift
  echo "$0 $*"
  args=()
  while [ $# -gt 0 ]; do
    case $1 in
      -h | --help) vts_usage; exit 0 ;;
      --*=*) name=${1%%=*}; value=${1#*=}; shift ;;
      --*) [ $# -gt 1 ] || vts_die "$1 needs a value"; name=$1; value=$2; shift 2 ;;
      *) args+=("$1"); shift; continue ;;
    esac
    name=${name#--}
    name=${name//-/_}
    [[ $name =~ ^[a-z_]+$ && $name != args && -v $name ]] || vts_die "unknown option --${name//_/-}; see --help"
    printf -v "$name" %s "$value"
  done
  if [ "${#args[@]}" -ne "$count" ]; then vts_usage >&2; exit 1; fi
  for name in nj stage num_iters; do
    [[ ${!name-0} =~ ^(0|-?[1-9][0-9]*)$ ]] || vts_die "--${name//_/-} needs a whole number, not '${!name}'"
  done
  command -v kaldi-vts >/dev/null || vts_die "kaldi-vts is not on the PATH; add it in path.sh"
  read -r -d '' -a extra <<<"$opts" || true
}

vts_need() {
  local file
  for file in "$@"; do [ -f "$file" ] || vts_die "there is no file '$file'"; done
}

# vts_begin DATA DIR [ALI_DIR]: splits DATA, and the alignments, into DIR/split/JOB.
vts_begin() {
  local file
  data=$1
  dir=$2
  vts_need "$data/feats.scp"
  for file in "$data/conf/mfcc.conf" conf/mfcc.conf; do
    if [ -z "$mfcc_config" ] && [ -f "$file" ]; then mfcc_config=$file; fi
  done
  mkdir -p "$dir/log" "$dir/q"
  echo "$nj" >"$dir/num_jobs"
  local split=(kaldi-vts split-data --verbose=-1 --print-args=false --nj="$nj")
  if [ $# -gt 2 ]; then
    vts_need "$3/num_jobs"
    for file in $(seq "$(tr -dc 0-9 <"$3/num_jobs")"); do gunzip -c "$3/ali.$file.gz" || exit; done |
      "${split[@]}" --alignments=ark:- -- "$data" "$dir/split" || vts_die "cannot split '$data' and '$3/ali.*.gz'"
  else
    "${split[@]}" -- "$data" "$dir/split" || vts_die "cannot split '$data'"
  fi
}

# vts_run NAME JOBS FUNCTION [VARIABLE...]: runs FUNCTION for each job, with its number in job and its shard in part.
# The queue scripts put their arguments through a shell unquoted, and without pipefail. So the work goes in a
# script, which leaves a mark only if all went well, and they see only a plain path.
vts_run() {
  local name=$1 jobs=$2 function=$3 plain=$dir status=0 job runner
  shift 3
  rm -f "$dir/q/$name".*.done
  {
    echo 'set -euo pipefail'
    declare -p PATH data dir mfcc_config extra "$@"
    declare -f vts_check_count "$function"
    # shellcheck disable=SC2016
    printf '%s\n' 'job=$1' 'part=$dir/split/$job' "$function" ': >"$dir/q/'"$name"'.$job.done"'
  } >"$dir/q/$name.job" || vts_die "cannot write in '$dir/q'; is the disk full?"
  if [[ $dir =~ [^A-Za-z0-9_./+-]|JOB|^- ]]; then
    plain=.vts-$$
    ln -sfn -- "$dir" "$plain"
  fi
  read -r -a runner <<<"${cmd:-kaldi-vts run-jobs --print-args=false}"
  "${runner[@]}" "JOB=1:$jobs" "$plain/log/$name.JOB.log" bash "$plain/q/$name.job" JOB || status=$?
  if [ "$plain" != "$dir" ]; then rm "$plain"; fi
  for job in $(seq "$jobs"); do
    [ -e "$dir/q/$name.$job.done" ] || vts_die "job $job of $jobs failed; see '$dir/log/$name.$job.log', then run this again"
  done
  [ "$status" -eq 0 ] || vts_die "'${runner[*]}' failed; see '$dir/log/$name.*.log'"
}

# vts_check_count TABLE, inside a job: bad utterances may be skipped, but not most of them.
vts_check_count() {
  local found wanted
  found=$(wc -l <"$1")
  wanted=$(wc -l <"${part:?}/feats.scp")
  if [ "$found" -lt "$wanted" ]; then echo "WARNING: only $found of $wanted utterances are in '$1'" >&2; fi
  [ $((2 * found)) -ge "$wanted" ]
}

vts_accumulate() {
  kaldi-vts "${trainer[@]//@PART@/"$part"}" "${extra[@]}" --step=accumulate --job="$job" --work-dir="$dir/work" \
    -- "$first" "scp:$part/feats.scp" "$result"
}

vts_update() {
  kaldi-vts "${trainer[@]//@PART@/"$part"}" "${extra[@]}" --step=update --num-jobs="$nj" --work-dir="$dir/work" \
    -- "$first" "scp:$part/feats.scp" "$result"
}

# vts_train PASSES FIRST RESULT COMMAND [OPTION...]: accumulates in jobs and updates, PASSES times. @PART@ in an
# option is the job's shard. Pass N is stage N + 1. A run that was stopped goes on from its last whole pass.
vts_train() {
  local passes=$1 pass plan
  first=$2
  result=$3
  shift 3
  trainer=("$@")
  vts_need "$first"
  plan=$({ declare -p trainer extra nj; cat "$first" "$dir"/split/*/feats.scp ${env_gmm:+"$env_gmm"}; } | cksum)
  if [ "$plan" != "$(cat "$dir/work/plan" 2>/dev/null)" ]; then
    [ "$stage" -le 1 ] || vts_die "there is no unfinished training with these options in '$dir'; drop --stage"
    rm -rf "$dir/work"
    mkdir "$dir/work"
    echo "$plan" >"$dir/work/plan"
  fi
  for ((pass = 0; pass < passes; pass++)); do
    if [ -e "$dir/work/done.$pass" ]; then continue; fi
    vts_run "acc.$pass" "$nj" vts_accumulate trainer first result
    vts_run "update.$pass" 1 vts_update trainer first result nj
    grep -h ') Iteration' "$dir/log/update.$pass.1.log" || true
    : >"$dir/work/done.$pass"
  done
  vts_need "$result"
  rm -r "$dir/work"
  echo "$0: wrote $result"
}

# vts_gather NAME OUT: joins the jobs' archives DIR/NAME.JOB.
vts_gather() {
  local job
  for job in $(seq "$nj"); do cat "$dir/$1.$job" || exit; done >"$2.partial" || vts_die "cannot write '$2'"
  mv "$2.partial" "$2"
}

# vts_begin_training DATA SOURCE DIR, where SOURCE is an alignment directory or a GMM: sets model, its kind, and aligned.
# shellcheck disable=SC2034
vts_begin_training() {
  if [ "$2" -ef "$3" ]; then vts_die "'$3' is also the source; give a new directory"; fi
  if [ -d "$2" ]; then
    model=$2/final.mdl kind=mdl aligned=(--alignments=ark:@PART@/ali.ark)
    vts_need "$model"
    vts_begin "$1" "$3" "$2"
  else
    model=$2 kind=dubm aligned=()
    vts_begin "$1" "$3"
  fi
}

vts_cluster() {
  kaldi-vts cluster-envs --mfcc-config="$mfcc_config" "${clustering[@]}" -- "scp:$data/feats.scp" "$dir/utt2env"
}

# vts_environments ENV_DIR: sets utt2env for the data, from the clusters in ENV_DIR or else from the data's own labels.
vts_environments() {
  utt2env=$data/utt2env
  if [ -f "$1/envs.dubm" ]; then
    utt2env=$dir/utt2env clustering=(--envs="$1/envs.dubm")
    vts_run assign 1 vts_cluster clustering
  fi
  vts_need "$utt2env"
}

vts_predict_part() {
  kaldi-vts predict-cmllr --mfcc-config="$mfcc_config" --gmm="$env_gmm" --utt2spk="$part/utt2spk" \
    -- "$model" "scp:$part/feats.scp" "ark:$part/env.trans"
}

# vts_predict: writes each shard's env.trans, with a transform for each utterance, from the front end env_gmm.
vts_predict() {
  vts_need "$env_gmm"
  vts_run predict "$nj" vts_predict_part model env_gmm
}

# vts_new_environments COUNT: sets utt2env, which is empty for one environment. Clustering is stage 0.
# With env_gmm, the transforms are predicted instead, and DIR/env_gmm names it for later stages.
vts_new_environments() {
  if [ -n "$env_gmm" ]; then
    utt2env=
    vts_predict
    rm -f "$dir/envs.dubm" "$dir/env.trans"
    printf '%s\n' "$env_gmm" >"$dir/env_gmm"
    return
  fi
  rm -f "$dir/env_gmm"
  case $1 in
    1) utt2env=; rm -f "$dir/envs.dubm" "$dir/env.trans" ;;
    0) rm -f "$dir/envs.dubm"; vts_environments "$dir" ;;
    *)
      utt2env=$dir/utt2env clustering=(--num-envs="$1" --write-envs="$dir/envs.dubm")
      if [ "$stage" -le 0 ]; then vts_run cluster 1 vts_cluster clustering; fi
      ;;
  esac
}
