import pytest

from rehearsals import generated
from rehearsals.deliveries import Rehearsal
from rehearsals.desk import CHANCES


@pytest.mark.long
def test_short_rehearsal_of_faulty_deliveries(tmp_path):
    eventful = {name: max(chance, 0.16) for name, chance in CHANCES.items()}
    counts = Rehearsal(tmp_path, 22, seed=0, chances=eventful).play()
    assert len(CHANCES.keys() & counts.keys()) >= 12
    assert counts["values different, with a finding"] > 0
    assert counts["clean deliveries"] > 2


@pytest.mark.long
def test_short_rehearsal_of_generated_faults(tmp_path):
    counts = generated.Rehearsal(tmp_path, episodes=4, seed=0).play()
    assert counts["end: restored"] == 4
    assert not [name for name in counts if generated.UNSEEN in name]
