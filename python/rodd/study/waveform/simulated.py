from rodd.study.sweep import run_sweep as run_simulated  # noqa: F401
