# The paper's figures, and the systems of local/aaplr.sh. ../common/tables.py describes the layout.
- title: 'Huang and Chien, "Aggregate a posteriori linear regression for speaker adaptation", Table 1'
  note: >-
    The paper gives syllable error rates on Mandarin broadcast news, and ours are word error rates on read English.
    Gains are over MLLR. Brackets are 95% bootstrap intervals over utterances, and gains are paired.
  heading: Seconds
  parts: {30: ., 60: ., 180: .}
  columns: [Published procedure, Our defaults]
  rows:
    - {label: MLLR, paper: [32.5, 30.5, 29.0], systems: ["mllr.{part}.paper", null]}
    - {label: MAPLR, paper: [31.5, 29.7, 28.4], systems: ["maplr.{part}.paper", null]}
    - {label: MCELR, paper: [31.1, 29.6, 28.1], systems: ["mcelr.{part}.paper", "mcelr.{part}.ours"]}
    - {label: AAPLR, paper: [30.6, 29.2, 27.9], systems: ["aaplr.{part}.paper", "aaplr.{part}.ours"]}
    - {label: not adapted to the talker, paper: [41.6, 41.6, 41.6], systems: [none, null]}
