"""What earlier releases called things. Module paths leave out `kaldi_vts.`."""

# An old module, and the modules that now hold what it held: the first to have a name gives it. The old module may still
# exist as a file, and then only the names that it lacks are looked for. An adapter is loaded when it is first needed.
MODULES = {
    "commands.enhance_feats": "pipelines.front_end.options",
    "commands.recognising": "compat._api pipelines.recognition.options",
    "commands.shared": "pipelines.front_end.options",
    "decoder": "decoding.decoder",
    "decoding.search": "compat._search",
    "io.graph": "decoding.graph",
    "io.scripts": "io.scp",
    "methods.adaptation.best": "compat._chains",
    "methods.adaptation.cepstral_chain": "compat._chains",
    "methods.adaptation.discriminative": "compat._methods",
    "methods.adaptation.extended_speaker": "compat._passes",
    "methods.adaptation.multipass": "compat._passes",
    "methods.adaptation.rescoring": "compat._passes",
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
    "pipelines.data.front_door": "pipelines.data._resolve",
    "pipelines.data.layout": "compat._layout",
    "pipelines.data.speakers": "compat._speakers",
    "pipelines.data_dirs": "pipelines.data.directories",
    "pipelines.diagnosis": "pipelines.data.diagnosis",
    "pipelines.enrolled": "pipelines.adaptation.stored",
    "pipelines.enrolment": "pipelines.adaptation.adaptation_data",
    "pipelines.evaluation": "reporting.evaluation",
    "pipelines.factored": "pipelines.adaptation.factored",
    "pipelines.front_end.fitting": "compat._front_end",
    "pipelines.front_end.front_end": "compat._front_end",
    "pipelines.front_end.rooms": "compat._front_end",
    "pipelines.front_end.sharing": "compat._front_end",
    "pipelines.frontend": "pipelines.front_end.front_end pipelines.front_end.options pipelines.front_end.noise_table",
    "pipelines.gmm_training": "pipelines.training.gmm",
    "pipelines.inputs": "pipelines.data.layout",
    "pipelines.jobs.batch": "compat._commands",
    "pipelines.jobs.schedulers": "pipelines._cluster.schedulers",
    "pipelines.jobs.sharding": "pipelines._cluster.sharding",
    "pipelines.jobs.stages": "pipelines._cluster.stages",
    "pipelines.mean_adaptation": "pipelines.adaptation.regression",
    "pipelines.noisy_training": "pipelines.training.noisy",
    "pipelines.prediction": "pipelines.adaptation.prediction",
    "pipelines.recognition": "pipelines.recognition.recognition pipelines.recognition.options",
    "pipelines.recognition.best": "compat._recognition",
    "pipelines.recognition.feature_adaptation": "compat._front_end",
    "pipelines.recognition.features": "compat._recognition",
    "pipelines.recognition.method": "compat._recognition",
    "pipelines.recognition.models": "compat._recognition",
    "pipelines.recognition.options": "compat._recognition",
    "pipelines.recognition.original_audio": "compat._recognition",
    "pipelines.recognition.recognition": "compat._recognition",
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
_OF_FRONT_END = (
    "of on features observe denoised_weight least_weight read utterances estimate_of estimate cleaned enhance hear "
    "enhance_heard log_gains limited speechless heard without_gaps gap_fits expects_gaps fit weighed alone"
)
MEMBERS = {
    "api": {
        "_Component.for_table": "compat._api:for_table",
        "Compensator.recognition": "compat._api:recognition",
        "Enhancer.stream": "compat._api:stream",
    },
    "commands.command": {"Command.usage": "compat._commands:usage"},
    "pipelines.data.speakers": {
        "ModelFeatures.observe": "compat._speakers:observe",
        "ModelFeatures.observed": "compat._speakers:observed",
    },
    "pipelines.jobs.batch": {"Batch.map_in_turn": "compat._commands:map_in_turn"},
    "pipelines.front_end.front_end": {
        f"FrontEnd.{name}": f"compat._front_end_members:{name}" for name in _OF_FRONT_END.split()
    },
    "pipelines.recognition.options": {"RecognitionOptions.parse": "compat._recognition:parse_options"},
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
    "pipelines.adaptation.regression": "MeanAdapter",
    "pipelines.front_end.front_end": "FrontEnd",
    "pipelines.recognition.options": "RecognitionOptions",
}

KERNELS = {"judge": "classification_loss"}
