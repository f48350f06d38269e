"""The examples run, and show what they say that they show."""

import re

import numpy as np
import pytest

from tests.test_docs import run

pytestmark = pytest.mark.slow


def numbers(example, pattern):
    return [int(n) for n in re.findall(pattern, run("sh", f"python -m examples.{example}"))]


def test_opening_probabilities_beats_opening_labels():
    raw, labels, probabilities = numbers("noisy_predictions", r"(\d+) wrong")
    assert raw > labels > probabilities


def test_annotator_bias_grows_edema_and_spares_the_background():
    areas = np.reshape(numbers("annotator_bias", r"(?:background|edema) (\d+)"), (4, 2))
    assert len(set(areas[:, 0])) == 1 and (np.diff(areas[:, 1]) > 0).all()


def test_every_nucleus_is_placed():
    counts = numbers("nuclei_in_cells", r"(\d+) nuclei")
    assert sum(counts) == 125 and all(counts)


def test_minimal_closing_adds_least_to_the_koch_curve():
    plain, minimal, face, *progressive = numbers("koch_curve", r"(\d+) pixels added")
    assert plain > minimal > face > max(progressive) > 0
    assert progressive[2] < progressive[0] < progressive[1]


def test_the_reviewed_methods_have_the_faults_that_the_paper_names():
    found = np.reshape(numbers("reviewed_methods", r"(\d+) (?:pixels|not)"), (5, 2))
    assert (found[:, 0] > 0).tolist() == [True, False, False, False, False]
    assert (found[:, 1] > 0).tolist() == [True, False, False, True, False]
