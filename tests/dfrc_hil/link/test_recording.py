import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf

from dfrc.core.errors import InputError
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio
from dfrc_hil.link.recording import Recorder, Recording
from radios import FREQ_HZ, as_complex, random_words

SAMPLES = Path(__file__).parents[2] / "samples"


def record(name, blocks, ending=None):
    with open_radio("sim:") as radio:
        radio.configure(Settings(FREQ_HZ))
        with Recorder(name).open(radio, "rx", [0, 3]) as recorder:
            for number, words in enumerate(blocks):
                recorder.add(words, f"block {number}")
            if ending:
                raise ending


@pytest.fixture
def old(tmp_path):
    for path in SAMPLES.glob("recording-v1.*"):
        shutil.copy(path, tmp_path)
    return tmp_path / "recording-v1"


def test_the_sample_opens_and_may_be_replaced(old):
    stored = sigmf.fromfile(old)
    stored.validate()
    assert stored.get_global_field("dfrc:format_version") == 1
    assert (2**15 * stored.read_samples()).tolist() == [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]
    record(old, [random_words(10, 2)])
    assert len(sigmf.fromfile(old).read_samples()) == 10


def test_what_came_before_a_failure_is_kept(tmp_path):
    blocks = [random_words(10, 2), random_words(7, 2, seed=1)]
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path / "run.1.sigmf-meta", blocks, KeyboardInterrupt)
    stored = sigmf.fromfile(tmp_path / "run.1.sigmf-meta")
    assert (as_complex(np.concatenate(blocks)) == 2**15 * stored.read_samples().T).all()
    captures = [(c["core:sample_start"], c["core:frequency"]) for c in stored.get_captures()]
    assert captures == [(0, FREQ_HZ), (10, FREQ_HZ)] and len(list(tmp_path.iterdir())) == 2


def test_a_frame_that_nothing_heard_replaces_nothing(old):
    before = {path: path.read_bytes() for path in old.parent.iterdir()}
    with open_radio("sim:") as radio, Recorder(old).open(radio, "rx", [0]) as recorder:
        recorder.add_sent(np.ones((2, 5), np.complex64), "round 1 sent")
    assert {path: path.read_bytes() for path in old.parent.iterdir()} == before


def test_the_sample_is_read_by_block(old):
    recording = Recording(old)
    assert recording.read(recording.blocks[0]).tolist() == [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]


def test_an_empty_run_replaces_nothing(old):
    before = {path: path.read_bytes() for path in old.parent.iterdir()}
    record(old, [])
    assert {path: path.read_bytes() for path in old.parent.iterdir()} == before


@pytest.mark.parametrize(
    ("replacement", "cause"),
    [('"other:format_version": 1', "did not write"), ('"dfrc:format_version": 2', "upgrade")],
)
def test_a_foreign_or_newer_recording_is_not_replaced(replacement, cause, old):
    meta = old.with_suffix(".sigmf-meta")
    meta.write_text(meta.read_text().replace('"dfrc:format_version": 1', replacement))
    with pytest.raises(InputError, match=cause):
        Recorder(old)
