#!/usr/bin/env bash
# Usage: local/prepare_papers.sh
# Gives the sets of local/prepare.sh the keys that ../common/papers.sh expects, in data/clean, data/multi and data/test.

set -euo pipefail
export LC_ALL=C

# rekey TABLE SET [LETTER]: FAK-n2_snr5-FAK_3Z82A becomes FAK-3Z82A, or with a test set's letter FAK-3Z82A-B-N2-05.
rekey() {
  awk -v letter="${3:-}" '{
    split($1, part, "-")
    key = part[3]
    sub(/_/, "-", key)
    if (letter && part[2] ~ /^clean/) key = key "-" letter "-N" substr(part[2], 6) "-clean"
    else if (letter) key = sprintf("%s-%s-N%d-%02d", key, letter, substr(part[2], 2, 1), substr(part[2], 7))
    print key substr($0, length($1) + 1)
  }' "data/$2/$1"
}

mkdir -p data/{clean,multi,test}
for table in text wav.scp; do
  rekey $table train_clean | sort >data/clean/$table
  rekey $table train_multi | sort >data/multi/$table
  { rekey $table test_clean A; rekey $table test_a A; rekey $table test_b B; rekey $table test_c C; } | sort >data/test/$table
done
cmp -s data/clean/text data/multi/text ||
  { echo "$0: train/multi must have each file of train/clean once; compare data/clean/text with data/multi/text" >&2; exit 1; }
