"""What we know of LightGBM, CatBoost and XGBoost, whose regressors differ from scikit-learn's own."""

from typing import NamedTuple


class Booster(NamedTuple):
    """This lists the parameters that a fit sets unless the user has, each with all of its names."""

    seed: tuple[str, ...]
    quiet_defaults: dict[tuple[str, ...], int | bool]  # one thread, no printing and no files


BOOSTERS = {
    "lightgbm": Booster(
        seed=("random_state", "seed", "random_seed"),
        quiet_defaults={
            ("n_jobs", "num_threads", "num_thread", "nthread", "nthreads"): 1,
            ("verbosity", "verbose"): -1,
        },
    ),
    "catboost": Booster(
        seed=("random_seed", "random_state"),
        quiet_defaults={
            ("thread_count",): 1,
            ("verbose", "silent", "logging_level"): False,
            ("allow_writing_files", "train_dir"): False,
        },
    ),
    "xgboost": Booster(seed=("random_state", "seed"), quiet_defaults={("n_jobs", "nthread"): 1}),
}


def booster_of(kind: type) -> Booster | None:
    """Return what we know of a class's library, or None if that is none of the three."""
    libraries = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((BOOSTERS[library] for library in libraries if library in BOOSTERS), None)
