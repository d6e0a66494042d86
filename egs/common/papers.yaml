# The papers' word error rates on Aurora 2, and the systems of papers.sh that go beside them. Where a paper gives
# accuracy, the figure is 100 minus that. tables.py describes the layout.

- title: Li, Deng, Yu and Gong, "Towards high-accuracy low-cost noisy robust speech recognition exploiting structured model", Table 1
  note: The model was trained on clean speech. That paper calls MVTS "JAC model adaptation", and FVTS "JAC feature enhancement".
  parts: &noisy {all: '-\d+$'}
  columns: &both [Published procedure, Our defaults]
  rows:
    - {label: uncompensated, paper: [38.49], systems: [clean, null]}
    - {label: MVTS, paper: [10.01], systems: [mvts.paper, mvts.ours]}
    - {label: JAC by a GMM of 552 Gaussians, paper: [10.94], systems: [jac.paper, jac.ours]}
    - {label: FVTS-0, paper: [11.39], systems: [fvts0.all.paper, fvts0.ours]}
    - {label: FVTS-1, paper: [13.92], systems: [fvts1.all.paper, fvts1.ours]}

- title: The same paper's Table 2, and Table 1 of Li, Seltzer and Gong, "Improvements to VTS feature enhancement"
  note: What is estimated again after the first guess at the noise and channel.
  parts: *noisy
  columns: &published [Published procedure]
  rows:
    - {label: uncompensated, paper: [38.49], systems: [clean]}
    - {label: "FVTS-0, nothing", paper: [13.88], systems: [fvts0.none.paper]}
    - {label: "FVTS-0, the means", paper: [13.28], systems: [fvts0.means.paper]}
    - {label: "FVTS-0, means and variances", paper: [11.39], systems: [fvts0.all.paper]}
    - {label: "FVTS-1, nothing", paper: [15.37], systems: [fvts1.none.paper]}
    - {label: "FVTS-1, the means", paper: [15.31], systems: [fvts1.means.paper]}
    - {label: "FVTS-1, means and variances", paper: [13.92], systems: [fvts1.all.paper]}

- title: Li, Seltzer and Gong, Table 2
  note: MFCCs of the magnitude spectrum. All the other tables have ours from the power spectrum.
  parts: *noisy
  columns: *published
  rows:
    - {label: uncompensated, paper: [49.36], systems: [magnitude]}
    - {label: FVTS-0, paper: [10.29], systems: [magnitude_fvts0.paper]}
    - {label: FVTS-1, paper: [10.40], systems: [magnitude_fvts1.paper]}

- title: Li, Seltzer and Gong, Tables 3 and 4
  note: The model was trained on noisy speech. Here the paper's MFCCs are of the magnitude spectrum, and ours are not.
  parts: *noisy
  columns: *both
  rows:
    - {label: uncompensated, paper: [16.83], systems: [multi_raw, null]}
    - {label: FVTS-0, paper: [12.65], systems: [multi_fvts.paper, multi_fvts.ours]}
    - {label: NAT and FVTS-0, paper: [7.08], systems: [nat_fvts.paper, nat_fvts.ours]}
    - {label: NAT and MVTS, paper: [6.25], systems: [nat_mvts.paper, nat_mvts.ours]}

- title: Seltzer and Acero, "HMM adaptation using linear spline interpolation with integrated spline parameter training for robust speech recognition", Table 1
  note: The model was trained on clean speech. The noise is that of the first and last 20 frames, and there is no channel.
  heading: Set
  parts: {A: '-A-N\d-\d+$', B: '-B-N\d-\d+$', C: '-C-N\d-\d+$', all: '-\d+$'}
  columns: *published
  rows:
    - {label: VTS, paper: [11.86, 11.65, 11.59, 11.72], systems: [vts.paper]}
    - {label: LSI from stereo data, paper: [10.85, 10.83, 9.81, 10.63], systems: [lsi_stereo.paper]}
    - {label: LSI by maximum likelihood, paper: [8.13, 8.99, 7.92, 8.43], systems: [lsi_ml.paper]}

- title: The same paper's Table 2
  note: Alpha is the phase factor of VTS. Our clean speech is that of set A.
  heading: SNR
  parts: {clean: -clean$, 20 dB: -20$, 15 dB: -15$, 10 dB: -10$, 5 dB: -05$, 0 dB: -00$, 20 to 0 dB: '-\d+$'}
  columns: *published
  rows:
    - {label: VTS, paper: [0.38, 1.29, 2.66, 6.34, 15.09, 33.12, 11.72], systems: [vts.paper]}
    - {label: VTS with alpha 2.5, paper: [0.39, 1.27, 2.13, 4.36, 9.79, 25.34, 8.63], systems: [vts_alpha.paper]}
    - {label: LSI by maximum likelihood, paper: [0.4, 0.95, 1.69, 3.81, 9.87, 25.42, 8.43], systems: [lsi_ml.paper]}

- title: Seltzer and Acero, "Factored adaptation for separable compensation of speaker and environmental variability", Table II
  note: >-
    The model was trained on noisy speech, with each utterance's cepstral mean subtracted. Talkers enrol in the first
    noise of set A, without transcripts, and are tested in noises 2 to 4 of each set. Gains are over CMLLR.
  heading: Set
  parts: {A: '-A-N[234]-\d+$', B: '-B-N[234]-\d+$'}
  columns: *both
  rows:
    - {label: CMLLR, paper: [7.86, 7.28], systems: [cmllr.paper, null]}
    - {label: no transform, paper: [7.91, 7.52], systems: [multi_cmn, null]}
    - {label: the environment's transform alone, paper: [6.82, 7.23], systems: [environment.paper, environment.ours]}
    - {label: factored, paper: [6.39, 6.55], systems: [factored.paper, factored.ours]}
    - {label: "factored, with predict-cmllr", systems: [null, predicted.ours]}
