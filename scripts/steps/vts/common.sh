# shellcheck shell=bash
# Sourced by every stage: options, splitting, and jobs that are checked one by one. It needs nothing from Kaldi.

if ((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] < 404)); then
  echo "$0: ERROR: this needs bash 4.4 or later, not $BASH_VERSION; on macOS, run 'brew install bash'" >&2
  exit 1
fi

# shellcheck source=/dev/null
if [ -f ./path.sh ]; then . ./path.sh; fi
set -euo pipefail

cmd=
nj=4
stage=0
# shellcheck disable=SC2034
config=
num_threads=1
mfcc_config=
extra_dims=
denoiser=
channel=
opts=
vts_unused=
vts_job=
vts_link=
vts_helpers=() # functions that a job calls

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
  --config FILE       options as shell assignments, such as conf/decode.config; the command line overrides it
  --num-threads N     threads of each job [1]
  --mfcc-config FILE  the features' mfcc.conf [<data>/conf/mfcc.conf, else conf/mfcc.conf]
  --extra-dims N      last columns that are not cepstra [those of pitch, if there is a conf/pitch.conf]
  --denoiser NAME     dfn3, wiener or a command, for the audio in <data>/wav.scp
  --channel N         the channel of that audio, counted from 0
  --opts 'OPTIONS'    further options for the kaldi-vts command
USAGE
}

# vts_ignore NAME...: options of the stock script that have nothing to act on here. Giving one draws a warning.
vts_ignore() {
  local name
  for name in "$@"; do printf -v "$name" ''; done
  vts_unused+=" $*"
}

# vts_parse COUNT "$@": sets the variable of each --name value or --name=value, and puts the arguments in args.
vts_parse() {
  local count=$1 name index names=() values=()
  shift
  echo "$0 $*"
  args=()
  while [ $# -gt 0 ]; do
    case $1 in
      -h | --help) vts_usage; exit 0 ;;
      --*=*) name=${1%%=*}; values+=("${1#*=}"); shift ;;
      --*) [ $# -gt 1 ] || vts_die "$1 needs a value"; name=$1; values+=("$2"); shift 2 ;;
      *) args+=("$1"); shift; continue ;;
    esac
    name=${name#--}
    name=${name//-/_}
    [[ $name =~ ^[a-z][a-z0-9_]*$ && ! $name =~ ^(args|count|name|names|values|vts_.*)$ && -v $name ]] ||
      vts_die "unknown option --${name//_/-}; see --help"
    names+=("$name")
    if [ "$name" = config ] && [ -n "${values[-1]}" ]; then
      vts_need "${values[-1]}"
      # It is shell code, as in Kaldi's parse_options.sh.
      eval "$(LC_ALL=C sed $'1s/^\xef\xbb\xbf//; s/\r$//' <"${values[-1]}")"
    fi
  done
  for index in "${!names[@]}"; do printf -v "${names[index]}" %s "${values[index]}"; done
  if [ "${#args[@]}" -ne "$count" ]; then vts_usage >&2; exit 1; fi
  for name in nj stage num_iters num_threads; do
    [[ ${!name-0} =~ ^(0|-?[1-9][0-9]*)$ ]] || vts_die "--${name//_/-} needs a whole number, not '${!name}'"
  done
  for name in $vts_unused; do
    if [ -n "${!name}" ]; then echo "$0: WARNING: --${name//_/-} has nothing to act on in this stage" >&2; fi
  done
  command -v kaldi-vts >/dev/null || vts_die "kaldi-vts is not on the PATH; add it in path.sh"
  read -r -d '' -a extra <<<"$opts" || true
}

vts_need() {
  local file
  for file in "$@"; do [ -f "$file" ] || vts_die "there is no file '$file'"; done
}

# vts_make_dir DIR: makes it, and prints its absolute path.
vts_make_dir() {
  mkdir -p -- "$1" && (CDPATH='' cd -P -- "$1/" && pwd -P)
}

# Locks descriptor 9 until this script ends. It fails only if another run has the lock. macOS has Perl, and no flock.
vts_lock() {
  if command -v flock >/dev/null; then
    flock -n -E 75 9
  else
    perl -MFcntl=:flock -e 'open(my $file, ">>&=", 9); exit 75 if !flock($file, LOCK_EX | LOCK_NB) && $!{EWOULDBLOCK}'
  fi || [ $? -ne 75 ]
}

# Ends the jobs and removes what they had begun.
vts_stop() {
  trap '' TERM INT HUP
  if [ -n "$vts_job" ] && kill "$vts_job" 2>/dev/null; then wait "$vts_job" || true; fi
  find "$dir/" -maxdepth 3 -name '*.partial' -delete
  rm -f -- "$vts_link"
  echo "$0: ERROR: stopped by SIG$1; run this again to go on" >&2
  exit $((128 + $(kill -l "$1")))
}

# vts_begin KIND DATA DIR MODEL [WORD...]: keeps other runs out of DIR, checks that nothing there would be lost, and
# splits DATA, with any alignments in ali_dir, into DIR/split/JOB. The WORDs are all else that decides the result.
# It sets common, the options that every command gets.
vts_begin() {
  local job lock=$3/.lock made=false files=()
  data=$2
  dir=$3
  if [ "$data" -ef "$dir" ]; then vts_die "'$dir' is the data directory; give a folder of its own"; fi
  mkdir -p -- "$dir"
  [ -e "$lock" ] || made=true
  exec 9>>"$lock"
  vts_lock || vts_die "'$dir' is in use by another run; wait for it, or write somewhere else"
  local begin=(kaldi-vts begin-stage --print-args=false --kind="$1" --nj="$nj" --stage="$stage" --model="$4")
  begin+=(--mfcc-config="$mfcc_config" ${extra_dims:+--extra-dims="$extra_dims"} ${ali_dir:+--alignments=ark:-})
  begin+=(${denoiser:+--denoiser="$denoiser"})
  if [ -n "${ali_dir-}" ]; then
    vts_need "$ali_dir/num_jobs"
    for job in $(seq "$(tr -dc 0-9 <"$ali_dir/num_jobs")"); do files+=("$ali_dir/ali.$job.gz"); done
    vts_need "${files[@]}"
  fi
  mfcc_config=$({ [ -z "${ali_dir-}" ] || gunzip -c -- "${files[@]}"; } |
    "${begin[@]}" -- "$data" "$dir" "${@:5}" ${channel:+"--channel=$channel"} "${extra[@]}" "${files[@]}") ||
    { ! $made || rm -f -- "$lock"; vts_die "cannot start in '$dir'; see the message above"; }
  mkdir -p -- "$dir/log"
  common=(--mfcc-config="$mfcc_config" ${extra_dims:+--extra-dims="$extra_dims"} --num-threads="$num_threads")
  common+=(${denoiser:+--denoiser="$denoiser"} ${channel:+--channel="$channel"})
  trap 'vts_stop TERM' TERM
  trap 'vts_stop INT' INT
  trap 'vts_stop HUP' HUP
}

# vts_run NAME JOBS FUNCTION [VARIABLE...]: runs FUNCTION for each job, with its number in job and its shard in part.
# The queue scripts put their arguments through a shell unquoted, and without pipefail. So the work goes in a
# script, which leaves a mark only if all went well, and they see only a plain path.
vts_run() {
  local name=$1 jobs=$2 function=$3 plain=$dir status=0 job runner=$cmd
  shift 3
  rm -f "$dir/q/$name".*.done "$dir/q/$name.job"
  {
    echo 'set -euo pipefail'
    declare -p PATH data dir common extra "$@"
    declare -f "$function" "${vts_helpers[@]}"
    # shellcheck disable=SC2016
    printf '%s\n' 'job=$1' 'part=$dir/split/$job' "$function" ': >"$dir/q/'"$name"'.$job.done"'
  } >"$dir/q/$name.job" || vts_die "cannot write in '$dir/q'; is the disk full?"
  if [[ $dir =~ [^A-Za-z0-9_./+-]|JOB|^- ]]; then
    plain=.vts-$$ vts_link=.vts-$$
    ln -sfn -- "$dir" "$plain"
  fi
  if [ -n "$cmd" ] && [ "$num_threads" -gt 1 ]; then runner+=" --num-threads $num_threads"; fi
  kaldi-vts run-jobs --print-args=false --cmd="$runner" -- \
    "JOB=1:$jobs" "$plain/log/$name.JOB.log" bash "$plain/q/$name.job" JOB &
  vts_job=$!
  wait "$vts_job" || status=$?
  vts_job=
  if [ "$plain" != "$dir" ]; then rm "$plain"; fi
  for job in $(seq "$jobs"); do
    [ -e "$dir/log/$name.$job.log" ] || vts_die "--cmd '$cmd' did not start job $job; see the message above"
    if [ ! -e "$dir/q/$name.$job.done" ]; then
      grep -aE -- '^(WARNING|ERROR)' "$dir/log/$name.$job.log" | tail -n 3 >&2 || true
      if grep -aq -- '^ERROR .* no utterance could be used' "$dir/log/$name.$job.log"; then
        vts_die "job $job of $jobs failed, since it can use none of its utterances; '$dir/log/$name.$job.log' says why." \
          "Mend or remove them, or lower --nj so that the job has others too"
      fi
      vts_die "job $job of $jobs failed; see '$dir/log/$name.$job.log', then run this again"
    fi
  done
  [ "$status" -eq 0 ] || vts_die "--cmd '$cmd' failed; see '$dir/log/$name.*.log'"
}

# vts_check_count NAME <TABLE: lists in DIR/log/lost the utterances that are not in TABLE, and shows why the jobs NAME
# skipped them. It fails if they are more than half. It sets vts_done, to the likes of "95 of 96 utterances".
vts_check_count() {
  local job lost wanted tables=() logs=()
  for job in $(seq "$nj"); do
    tables+=("$dir/split/$job/utt2spk")
    logs+=("$dir/log/$1.$job.log")
  done
  LC_ALL=C comm -13 <(cut -d' ' -f1 | LC_ALL=C sort) <(cut -d' ' -f1 -- "${tables[@]}" | LC_ALL=C sort) >"$dir/log/lost"
  lost=$(($(wc -l <"$dir/log/lost")))
  wanted=$(($(cat -- "${tables[@]}" | wc -l)))
  # shellcheck disable=SC2034
  vts_done="$((wanted - lost)) of $wanted utterances"
  if [ "$lost" -eq 0 ]; then rm -- "$dir/log/lost"; return; fi
  grep -ahE -- '^WARNING \([^)]*\) skipping ' "${logs[@]}" | head -n 3 >&2 || true
  echo "$0: WARNING: $lost of $wanted utterances were lost; '$dir/log/lost' lists them, and '$dir/log/$1.*.log' say why" >&2
  [ $((2 * lost)) -le "$wanted" ]
}

# vts_cat PATTERN [JOBS]: prints the jobs' files, whose names have the number in place of the last JOB.
vts_cat() {
  local job
  for job in $(seq "${2:-$nj}"); do cat -- "${1%JOB*}$job${1##*JOB}" || return; done
}

# vts_gather OUT PATTERN [JOBS]: joins those files.
vts_gather() {
  vts_cat "${@:2}" >"$1.partial" || vts_die "cannot write '$1'"
  mv -- "$1.partial" "$1"
}

# vts_copy FROM FILE...: copies those that there are into dir, in place of any earlier ones.
vts_copy() {
  local file
  for file in "${@:2}"; do
    rm -f -- "$dir/$file"
    if [ -f "$1/$file" ]; then cat -- "$1/$file" >"$dir/${file##*/}"; fi
  done
}

vts_cluster() {
  kaldi-vts cluster-envs "${common[@]}" "${clustering[@]}" -- "$data" "$dir/utt2env"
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
  kaldi-vts predict-cmllr "${common[@]}" --gmm="${env_gmm:?}" -- "${model:?}" "${part:?}" "ark:$part/env.trans"
}

# vts_predict: writes each shard's env.trans, with a transform for each utterance, from the front end env_gmm.
vts_predict() {
  vts_need "$env_gmm"
  vts_run predict "$nj" vts_predict_part model env_gmm
}
