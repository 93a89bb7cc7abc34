from rehearsals.deliveries import Rehearsal
from rehearsals.desk import CHANCES


def test_short_rehearsal_of_faulty_deliveries(tmp_path):
    eventful = {name: max(chance, 0.16) for name, chance in CHANCES.items()}
    counts = Rehearsal(tmp_path, 22, seed=0, chances=eventful).play()
    assert len(CHANCES.keys() & counts.keys()) >= 12
    assert counts["values different, with a finding"] > 0
    assert counts["clean deliveries"] > 2
