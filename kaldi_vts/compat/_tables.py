"""What earlier releases called things. Module paths leave out `kaldi_vts.`."""

# An old module, and the modules that now hold what it held: the first to have a name gives it. The old module may still
# exist as a file, and then only the names that it lacks are looked for. An adapter is loaded when it is first needed.
MODULES = {
    "commands.enhance_feats": "pipelines.front_end.options",
    "commands.recognising": "pipelines.recognition.options",
    "commands.shared": "pipelines.front_end.options",
    "commands.train_lsi": "pipelines.training._setup",
    "decoder": "decoding.decoder",
    "io.graph": "decoding.graph",
    "io.scripts": "io.scp",
    "methods.ascent": "methods.gmm.ascent",
    "methods.basis": "methods.noise.basis",
    "methods.cmllr": "methods.adaptation.cmllr",
    "methods.discriminative": "methods.adaptation.discriminative",
    "methods.distortion": "methods.noise.distortion",
    "methods.enhancement": "methods.noise.enhancement",
    "methods.environments": "methods.noise.environments",
    "methods.estimation": "methods.noise.estimation",
    "methods.gmm.mixtures": "compat._methods",
    "methods.joint": "methods.adaptation.clean_mllr",
    "methods.lsi": "methods.noise.lsi",
    "methods.mixtures": "methods.gmm.mixtures",
    "methods.nat": "methods.noise.nat",
    "methods.online": "methods.noise.online",
    "methods.passes": "methods.adaptation.multipass compat._functions",
    "methods.prediction": "methods.noise.prediction",
    "methods.regression": "methods.adaptation.regression",
    "methods.scoring": "reporting.error_rates",
    "methods.statistics": "methods.gmm.statistics",
    "models.saving": "compat._saving",
    "models.system": "models.saving",
    "pipelines.adaptation.regression": "compat._regression",
    "pipelines.adaptive_training": "pipelines.training.adaptive",
    "pipelines.batch": "pipelines.jobs.batch",
    "pipelines.cluster": "pipelines._cluster.schedulers",
    "pipelines.corpus": "pipelines.data.corpus",
    "pipelines.corruption": "pipelines.data.corruption",
    "pipelines.data_dirs": "pipelines.data.directories",
    "pipelines.diagnosis": "pipelines.data.diagnosis",
    "pipelines.enrolled": "pipelines.adaptation.stored",
    "pipelines.enrolment": "pipelines.adaptation.adaptation_data",
    "pipelines.evaluation": "reporting.evaluation",
    "pipelines.factored": "pipelines.adaptation.factored",
    "pipelines.frontend": "pipelines.front_end.front_end pipelines.front_end.options pipelines.front_end.noise_table",
    "pipelines.gmm_training": "pipelines.training.gmm",
    "pipelines.inputs": "pipelines.data.layout",
    "pipelines.jobs.schedulers": "pipelines._cluster.schedulers",
    "pipelines.jobs.sharding": "pipelines._cluster.sharding",
    "pipelines.jobs.stages": "pipelines._cluster.stages",
    "pipelines.mean_adaptation": "pipelines.adaptation.regression",
    "pipelines.noisy_training": "pipelines.training.noisy",
    "pipelines.prediction": "pipelines.adaptation.prediction",
    "pipelines.recognition": "pipelines.recognition.recognition pipelines.recognition.options",
    "pipelines.recordings": "pipelines.data.recordings",
    "pipelines.sharding": "pipelines._cluster.sharding",
    "pipelines.speakers": "pipelines.data.speakers",
    "pipelines.streaming": "pipelines.front_end.streaming",
    "pipelines.training": "pipelines.training.loop",
    "plots": "reporting.plots",
    "renamed": "compat._tables compat._hook compat._functions",
    "report": "reporting.page",
    "search": "decoding.search",
}

# Old names that hold in any of those modules.
NAMES = {
    "Enrolled": "StoredAdaptation",
    "EnrolledOptions": "StoredOptions",
    "Enrolment": "AdaptationData",
    "EnrolmentOptions": "AdaptationDataOptions",
    "Listener": "Aligner",
    "ParallelSearch": "Search",
    "Recipe": "RecognitionOptions",
    "Recogniser": "Recognition",
}

# Members that a class of the core has lost, and the function, property or class method that an adapter has for each.
MEMBERS = {
    "decoding.graph": {"GraphSummary.include": "compat._functions:include_arcs"},
}

# Old keywords, fields and command-line options.
KEYWORDS = {
    "cohorts": "nearest",
    "contest": "mce",
    "enrolled": "stored",
    "listener": "aligner",
    "num_rivals": "num_competitors",
    "physics": "distortion",
    "recipe": "options",
    "rivals": "competitors",
}

# The classes of the core that take them. A class in an adapter is marked `with_old_keywords` instead.
CLASSES_WITH_OLD_KEYWORDS = {
    "methods.adaptation.discriminative": "DiscriminativeOptions Tokens",
    "methods.adaptation.multipass": "CompensatedSpeaker Fmllr",
    "pipelines.adaptation.regression": "MeanAdapter",
    "pipelines.front_end.front_end": "FrontEnd",
    "pipelines.recognition.options": "RecognitionOptions",
    "pipelines.recognition.recognition": "Recognition",
}

KERNELS = {"judge": "classification_loss"}
