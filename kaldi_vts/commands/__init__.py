"""The commands. Each has a module of the same name, loaded only when it runs, with a COMMAND in it."""

SUMMARIES = {
    "demo": "add noise to built-in speech, compensate, decode and plot",
    "enhance-feats": "clean noisy features with a GMM (FVTS)",
    "est-noise": "estimate each utterance's noise and channel",
    "adapt-model": "write a compensated model for each utterance",
    "compute-likes": "write compensated log-likelihoods",
    "decode": "recognise, with or without compensation",
    "train-gmm": "train the front-end GMM",
    "collapse-model": "make the front-end GMM from an acoustic model",
    "train-nat": "noise adaptive training of a model or a GMM",
    "train-lsi": "train splines, from stereo data or by maximum likelihood",
    "retrain-model": "re-estimate a model on other features, such as enhanced ones",
    "sum-stats": "add up the statistics of training jobs",
    "copy-feats": "copy or convert features",
    "copy-model": "convert a model between binary and text",
    "compute-mfcc": "compute MFCCs from audio",
    "add-noise": "add noise and a channel to audio",
    "score": "word error rate",
    "info": "describe a model, graph, matrix or table",
}
