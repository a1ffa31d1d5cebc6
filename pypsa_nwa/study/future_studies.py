"""Makes the study of each future, and that of the mean future."""

from collections.abc import Iterator

import numpy as np

from pypsa_nwa.errors import InputError
from pypsa_nwa.study.error_messages import KeyPath
from pypsa_nwa.study.futures import Future
from pypsa_nwa.study.paths import value_at, with_values
from pypsa_nwa.study.schema import Study


def _certain(study: Study) -> Study:
    return study.model_copy(update={"futures": (), "commit_stages": 1})


def future_problems(study: Study) -> Iterator[tuple[KeyPath, str]]:
    """Each fault of the futures, with the path to it in a study that has its stages."""
    if study.commit_stages > len(study.stages):
        yield ("commit_stages",), f"stage {study.commit_stages} is past the study's last stage, {len(study.stages)}"
    for position, future in enumerate(study.futures):
        try:
            with_values(_certain(study), future.set)
        except InputError as error:
            for problem in error.problems:
                yield ("futures", position, "set"), f"in the future '{future.name}', {problem}"


def study_in(future: Future, study: Study) -> Study:
    """The study if `future` were certain. Profiles of its own that the study would not use are refused."""
    days = study.days
    uses_year = days.whole_year or (days.count is not None and future.typical is None)
    if future.typical and not future.year and days.whole_year:
        raise InputError(f"the future '{future.name}' has typical days, but the whole year is planned: give it a year")
    if future.year and not (uses_year or future.typical):
        raise InputError(
            f"the future '{future.name}' has a year, but the study plans on other days: give it typical days too, or "
            "plan on the whole year"
        )
    if future.typical:
        days = days.model_copy(update={"typical": future.typical, "count": None, "steps": None, "step_hours": None})
    if future.year:
        days = days.model_copy(update={"year": future.year})
    changed = with_values(_certain(study).model_copy(update={"days": days}), future.set)
    return changed.model_copy(update={"name": f"{study.name}, {future.name}"})


def mean_study(study: Study) -> Study:
    """Each number that a future sets is its mean over the futures. The profiles are the study's own."""
    certain, means = _certain(study), {}
    weights = [1.0 if future.probability is None else future.probability for future in study.futures]
    for path in dict.fromkeys(path for future in study.futures for path in future.set):
        own = value_at(certain, path)
        values = [future.set.get(path, own) for future in study.futures]
        # A limit that some futures lack has no mean, nor has a price that some give for each stage.
        if all(isinstance(value, int | float) for value in values):
            mean = float(np.average(values, weights=weights))
            means[path] = round(mean) if isinstance(own, int) else mean
    try:
        return with_values(certain, means)
    except InputError:
        # Means of whole numbers need not fit together, as the years of the stages must.
        return certain
