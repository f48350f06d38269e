"""Mathematical morphology for multi-class segmentations.

The names listed here are the public API. Each loads on first use, so that the command line imports
only what it runs; `__init__.pyi` lists them again for type checkers.
"""

from importlib import import_module

__version__ = "0.1.0"

_MODULES = {
    "core.errors": ["CatmorphError", "CatmorphWarning", "ImageError", "OptionError"],
    "core.system.threads": ["limit_threads"],
    "ops.basic": ["closing", "dilate", "erode", "opening"],
    "ops.differences": ["gradient", "tophat"],
    "ops.distances": ["distance", "watershed"],
    "ops.comparison": ["compare"],
    "ops.dirichlet": [
        "dirichlet_closing",
        "dirichlet_dilate",
        "dirichlet_erode",
        "dirichlet_opening",
    ],
    "ops.holes": ["fill_holes"],
    "ops.majority": ["majority"],
    "ops.labelling": ["label"],
    "ops.measures": ["measure"],
    "ops.merge": ["Merged", "merge"],
    "ops.minimal": ["minimal_closing", "minimal_opening"],
    "ops.nary": ["nary_filter"],
    "ops.reconstruction": ["reconstruct"],
    "ops.protected": [
        "protected_closing",
        "protected_dilate",
        "protected_erode",
        "protected_opening",
    ],
    "ops.relabel": ["relabel"],
    "ops.relations": ["rcc", "rcc_matrix"],
    "ops.sieve": ["sieve"],
    "ops.statistical": ["stat_closing", "stat_dilate", "stat_erode", "stat_opening"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
